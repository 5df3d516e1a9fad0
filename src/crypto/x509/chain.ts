import type { Certificate } from '../certificate.js';
import { CryptoError } from '../errors.js';
import { isSignedBy } from './algorithm.js';
import { ExtendedKeyUsage, ExtensionId, KeyUsage } from './extensions.js';
import { forbiddenName } from './name-constraints.js';
import { policiesHold } from './policies.js';

/** Go gives up after this many candidate parents, and keeps the chains found until then. */
const MAX_CANDIDATE_PARENTS = 100;

/** From the certificate in question up to a root. */
export type Chain = readonly [Certificate, ...Certificate[]];

export interface Authorities {
  readonly roots: readonly Certificate[];
  readonly intermediates: readonly Certificate[];
}

/**
 * Every chain that Go's `Certificate.Verify` finds at `time` with its default options, under
 * which an extended key usage must allow TLS servers. Throws `CryptoError` if there is none.
 */
export function verifiedChains(leaf: Certificate, trusted: Authorities, time: Date): Chain[] {
  const problem = standingProblem(leaf, time);
  if (problem !== undefined) throw new CryptoError(`x509: ${problem}`);
  const candidates: Chain[] = trusted.roots.some((root) => root.raw.equals(leaf.raw))
    ? [[leaf]]
    : new ChainSearch(trusted, time).from(leaf);
  const problems = candidates.map(chainProblem);
  const chains = candidates.filter((_, i) => problems[i] === undefined);
  if (chains.length === 0) throw new CryptoError(`x509: ${problems.join('; ')}`);
  return chains;
}

/** Why `parent` did not, or may not, sign `child`; undefined if it did. */
export function signingProblem(child: Certificate, parent: Certificate): string | undefined {
  const { keyUsage = 0 } = parent;
  if (parent.version === 3 && !parent.isCa) return 'it is not a CA';
  if (keyUsage !== 0 && (keyUsage & KeyUsage.certSign) === 0) {
    return 'its key usage does not allow signing certificates';
  }
  if (child.signatureAlgorithm === undefined || child.signatureAlgorithm.hash === 'sha1') {
    return 'the signature algorithm is insecure or unknown';
  }
  if (isSignedBy(child, parent.publicKey)) return undefined;
  return 'it has the right name but another key; was the CA generated again?';
}

class ChainSearch {
  readonly #trusted: Authorities;
  readonly #time: Date;
  readonly #found: Chain[] = [];
  #candidatesLeft = MAX_CANDIDATE_PARENTS;
  #firstRefusal: string | undefined;

  constructor(trusted: Authorities, time: Date) {
    this.#trusted = trusted;
    this.#time = time;
  }

  from(leaf: Certificate): Chain[] {
    this.#extend([leaf], leaf);
    if (this.#found.length > 0) return this.#found;
    const reason = this.#firstRefusal ?? `no trusted chain leads to issuer "${leaf.issuer.text}"`;
    throw new CryptoError(`x509: certificate signed by unknown authority (${reason})`);
  }

  #extend(chain: Chain, child: Certificate): void {
    for (const root of candidateParents(child, this.#trusted.roots)) {
      if (this.#admits(chain, child, root, true)) this.#found.push([...chain, root]);
    }
    for (const parent of candidateParents(child, this.#trusted.intermediates)) {
      if (this.#admits(chain, child, parent, false)) this.#extend([...chain, parent], parent);
    }
  }

  #admits(chain: Chain, child: Certificate, parent: Certificate, isRoot: boolean): boolean {
    if (this.#candidatesLeft-- <= 0 || closesLoop(chain, parent)) return false;
    const problem =
      signingProblem(child, parent) ??
      standingProblem(parent, this.#time) ??
      positionProblem(parent, isRoot, chain.length - 1);
    if (problem !== undefined) this.#firstRefusal ??= `CA "${parent.subject.text}": ${problem}`;
    return problem === undefined;
  }
}

/** The distinct CAs of the right name, those with the likeliest key ID first. */
function candidateParents(child: Certificate, pool: readonly Certificate[]): Certificate[] {
  const wanted = child.authorityKeyId?.toString('hex') ?? '';
  function distance(ca: Certificate): number {
    const keyId = ca.subjectKeyId?.toString('hex') ?? '';
    if (keyId === wanted) return 0;
    return keyId === '' || wanted === '' ? 1 : 2;
  }
  return pool
    .filter((ca) => ca.subject.raw.equals(child.issuer.raw))
    .filter((ca, i, named) => named.findIndex((other) => other.raw.equals(ca.raw)) === i)
    .sort((a, b) => distance(a) - distance(b));
}

/** Cross-signed copies of a CA count as one: they share a subject, a key and alternative names. */
function closesLoop(chain: Chain, candidate: Certificate): boolean {
  const names = rawAltNames(candidate);
  for (const link of chain) {
    if (!link.subject.raw.equals(candidate.subject.raw)) continue;
    if (!link.rawPublicKey.equals(candidate.rawPublicKey)) continue;
    const linkNames = rawAltNames(link);
    if (names === undefined || linkNames === undefined) return names === linkNames;
    if (names.equals(linkNames)) return true;
  }
  return false;
}

function rawAltNames(certificate: Certificate): Buffer | undefined {
  return certificate.extensions.find(({ id }) => id === ExtensionId.altNames)?.value;
}

function standingProblem(certificate: Certificate, time: Date): string | undefined {
  const { unhandledCritical, notBefore, notAfter } = certificate;
  if (unhandledCritical !== undefined) return `unhandled critical extension ${unhandledCritical}`;
  if (time >= notBefore && time <= notAfter) return undefined;
  const period = `${notBefore.toISOString()} to ${notAfter.toISOString()}`;
  return `certificate has expired or is not yet valid: ${time.toISOString()} is outside ${period}`;
}

function positionProblem(ca: Certificate, isRoot: boolean, casBelow: number): string | undefined {
  if (!isRoot && !ca.isCa) return 'certificate is not authorized to sign other certificates';
  const fits = casBelow <= (ca.basicConstraints?.maxPathLength ?? Infinity);
  return fits ? undefined : 'too many intermediates for path length constraint';
}

function chainProblem(chain: Chain): string | undefined {
  if (!policiesHold(chain)) return 'the chain does not meet its certificate policies';
  const restricted = chain.find((certificate) => !allowsServerAuth(certificate));
  if (restricted !== undefined) {
    const advice = `"${restricted.subject.text}" must list serverAuth or no extended key usage`;
    return `certificate specifies an incompatible key usage: ${advice}`;
  }
  for (const [height, { nameConstraints, subject }] of chain.entries()) {
    for (const { altNames } of chain.slice(0, height)) {
      const name = nameConstraints && altNames && forbiddenName(altNames, nameConstraints);
      if (name !== undefined) return `CA "${subject.text}" is not authorized to sign for ${name}`;
    }
  }
  return undefined;
}

function allowsServerAuth({ extendedKeyUsage: usages = [] }: Certificate): boolean {
  const { any, serverAuth } = ExtendedKeyUsage;
  return usages.length === 0 || usages.includes(any) || usages.includes(serverAuth);
}
