// The second stage: who signed what. It needs the channel's configuration but not its state, so it
// runs ahead of the blocks being written.
import { setImmediate } from 'node:timers/promises';
import type { ChannelConfig } from '../../channel/config.js';
import type { SignatureCheck, SignatureVerifier } from '../../crypto/verifier.js';
import { type AnonymousIdentity, type Identity, MspError } from '../../msp/identity.js';
import { problemOf } from '../../msp/verdict.js';
import { EndorsementFindingStatus as Status } from '../../wire/pb/explanation.js';
import { type Endorsement, TxValidationCode as Code } from '../../wire/pb/peer.js';
import type { ConfigBody, EndorsedBody, SignedContent } from './open.js';
import { attempt, Invalid } from './verdict.js';

/**
 * An endorser signs the response joined to its own identity, so a verifier makes each check a copy of the
 * response. Made all at once, those of one crafted transaction could take gigabytes.
 */
const MAX_SLICE_BYTES = 16 * 1024 * 1024;
/** Enough to keep every thread busy. Each of these holds such a copy too. */
const MAX_PROOFS_AT_ONCE = 16;

export interface Endorsers {
  /** Distinct, and in the order in which they signed. */
  readonly identities: readonly Identity[];
  readonly ignored: readonly IgnoredEndorsement[];
}

/** An endorsement that counts towards no policy. */
export interface IgnoredEndorsement {
  /** A `SerializedIdentity`, or whatever stood in its place. */
  readonly endorser: Buffer;
  readonly status: Status;
  readonly reason: string;
}

/** An endorsement by an identity that the channel knows. */
export interface Candidate {
  readonly endorsement: Endorsement;
  readonly identity: Identity;
  holds(): boolean;
}

export interface EndorsedAction {
  readonly kind: 'endorsed';
  readonly body: EndorsedBody;
  readonly creator: Identity;
  readonly candidates: readonly Candidate[];
  readonly endorsers: Endorsers;
}

export type Authenticated = ConfigBody | EndorsedAction | Invalid;

/** A check of an anonymous signer's proof and signature. */
interface Proof {
  readonly identity: AnonymousIdentity;
  readonly signed: readonly Buffer[];
  readonly signature: Buffer;
  holds: boolean;
}

/**
 * Queues the check of a signature over `message` and `suffix`. The function returned may be called
 * once the block is verified.
 */
type Enqueue = (
  identity: Identity,
  signature: Buffer,
  message: Buffer,
  suffix?: Buffer,
) => () => boolean;

/** Verifies all the signatures of a block. */
export async function authenticate(
  transactions: readonly (SignedContent | Invalid)[],
  config: ChannelConfig,
  verifier: SignatureVerifier,
): Promise<Authenticated[]> {
  const checks: SignatureCheck[] = [];
  const proofs: Proof[] = [];
  let results: readonly boolean[] = [];
  const enqueue: Enqueue = (identity, signature, message, suffix) => {
    if (identity.anonymous) {
      const signed = suffix ? [message, suffix] : [message];
      const proof = { identity, signed, signature, holds: false };
      proofs.push(proof);
      return () => proof.holds;
    }
    const { key, hash } = identity.signatureCheck(message, signature);
    const index = checks.push({ key, hash, message, suffix, signature }) - 1;
    return () => results[index] === true;
  };
  const pending = transactions.map((signed) =>
    signed instanceof Invalid ? signed : attempt(() => begin(signed, config, enqueue)),
  );
  results = await verifyInSlices(checks, verifier);
  if (proofs.length > 0) await proveAll(proofs, verifier);
  return pending.map((finish) => (finish instanceof Invalid ? finish : finish()));
}

async function proveAll(proofs: readonly Proof[], { idemix }: SignatureVerifier): Promise<void> {
  const remaining = proofs.values();
  const proveRemaining = async (): Promise<void> => {
    for (const proof of remaining) {
      const { identity, signed, signature } = proof;
      proof.holds = await identity.prove(Buffer.concat(signed), signature, idemix, 'ledger');
      // A remembered verdict waits for no thread, yet finding it hashes all that was signed.
      await setImmediate();
    }
  };
  await Promise.all(Array.from({ length: MAX_PROOFS_AT_ONCE }, proveRemaining));
}

async function verifyInSlices(
  checks: readonly SignatureCheck[],
  verifier: SignatureVerifier,
): Promise<boolean[]> {
  const results: boolean[][] = [];
  const slice: SignatureCheck[] = [];
  let bytes = 0;
  for (const check of checks) {
    if (bytes >= MAX_SLICE_BYTES) {
      results.push(await verifier.verifyAll(slice.splice(0)));
      bytes = 0;
    }
    slice.push(check);
    bytes += check.message.length + (check.suffix?.length ?? 0);
  }
  results.push(await verifier.verifyAll(slice));
  return results.flat();
}

function begin(
  signed: SignedContent,
  config: ChannelConfig,
  enqueue: Enqueue,
): () => Authenticated {
  const { creator, body } = signed;
  const identity = creatorOf(signed, config);
  const creatorSigned = enqueue(identity, creator.signature, creator.data);
  const finishBody =
    body instanceof Invalid || body.kind === 'config'
      ? (): Authenticated => body
      : beginEndorsed(body, identity, config, enqueue);
  return () => {
    if (!creatorSigned()) {
      return new Invalid(Code.BAD_CREATOR_SIGNATURE, "its creator's signature does not verify");
    }
    const problem = identity.anonymous ? problemOf(() => void identity.validate()) : undefined;
    return problem === undefined ? finishBody() : invalidCreator(problem);
  };
}

function creatorOf({ channelId, creator }: SignedContent, config: ChannelConfig): Identity {
  try {
    if (channelId !== config.channelId) throw new MspError(`it signed for channel '${channelId}'`);
    const identity = config.msps.deserialize(creator.identity);
    // An anonymous one is validated once its proof has been checked, with its signature.
    if (!identity.anonymous) identity.validate();
    return identity;
  } catch (error) {
    if (!(error instanceof MspError)) throw error;
    throw invalidCreator(error.message);
  }
}

function invalidCreator(reason: string): Invalid {
  return new Invalid(Code.BAD_CREATOR_SIGNATURE, `its creator is not valid: ${reason}`);
}

function beginEndorsed(
  body: EndorsedBody,
  creator: Identity,
  config: ChannelConfig,
  enqueue: Enqueue,
): () => EndorsedAction {
  const { response, endorsements, action } = body;
  const ignored: IgnoredEndorsement[] = [];
  const candidates: Candidate[] = [];
  for (const endorsement of action instanceof Invalid ? [] : endorsements) {
    const identity = endorserOf(endorsement, config, ignored);
    if (!identity) continue;
    // No peer endorses with Idemix, but Fabric counts such an endorsement if a policy admits it.
    const holds = enqueue(identity, endorsement.signature, response, endorsement.endorser);
    candidates.push({ endorsement, identity, holds });
  }
  return () => {
    const endorsers = countEndorsers(candidates, ignored);
    return { kind: 'endorsed', body, creator, candidates, endorsers };
  };
}

function endorserOf(
  { endorser }: Endorsement,
  config: ChannelConfig,
  ignored: IgnoredEndorsement[],
): Identity | undefined {
  try {
    return config.msps.deserialize(endorser);
  } catch (error) {
    if (!(error instanceof MspError)) throw error;
    ignored.push({ endorser, status: Status.INVALID_IDENTITY, reason: error.message });
    return undefined;
  }
}

export function countEndorsers(
  candidates: readonly Candidate[],
  ignored: IgnoredEndorsement[],
): Endorsers {
  const counted = new Map<string, Identity>();
  for (const candidate of candidates) {
    const { id, mspId, serialized: endorser } = candidate.identity;
    if (counted.has(id)) {
      const reason = `an endorser of ${mspId} signed twice`;
      ignored.push({ endorser, status: Status.REPEATED, reason });
    } else if (candidate.holds()) {
      counted.set(id, candidate.identity);
    } else {
      const reason = `the signature of an endorser of ${mspId} does not verify`;
      ignored.push({ endorser, status: Status.BAD_SIGNATURE, reason });
    }
  }
  return { identities: [...counted.values()], ignored };
}
