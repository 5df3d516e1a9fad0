// Stand-ins for requests, blocks and signatures: text that reads well in a trace and costs little.
import type {
  Decision,
  Ledger,
  Request,
  SignedBytes,
} from '../../../src/orderer/consensus/bft/core/application.js';
import type { Membership } from '../../../src/orderer/consensus/bft/core/membership.js';
import { digestOf } from '../../../src/orderer/consensus/bft/core/proposal.js';
import { EMPTY, sha256Hex } from '../../../src/wire/bytes.js';
import { Proposal, type Signature, ViewMetadata } from '../../../src/wire/pb/bft.js';

/** A decision in a ledger, with the membership in force after it. */
export interface Block extends Ledger {
  readonly number: number;
  readonly digest: string;
}

export const requestOf = (text: string): Request => ({ id: text, bytes: Buffer.from(text) });
export const requestsIn = ({ payload }: Proposal): string[] => payload.toString().split(' ');
export const isConfig = (request: string): boolean => request.startsWith('config/');

/** A change of members, which applies only to the configuration that it was made for. */
export function configRequest(from: Membership, nodes: readonly bigint[]): string {
  return `config/${from.verificationSequence}/${nodes.join(',')}`;
}

export function genesis(membership: Membership): Block {
  const proposal = Proposal.create({});
  return { number: 0, digest: digestOf(proposal), last: { proposal, signatures: [] }, membership };
}

export function headerAfter({ number, digest }: Block): Buffer {
  return Buffer.from(`${number + 1} after ${digest.slice(0, 16)}`);
}

/** A proposal with no requests yet, to come first in a view. */
export function blankAfter(tip: Block, viewId: bigint): Proposal {
  return {
    header: headerAfter(tip),
    payload: EMPTY,
    metadata: ViewMetadata.encode({ viewId, latestSequence: BigInt(tip.number + 1) }),
    verificationSequence: tip.membership.verificationSequence,
  };
}

export function blockAfter(tip: Block, last: Decision): Block {
  const [first] = requestsIn(last.proposal);
  const { settings, verificationSequence } = tip.membership;
  const membership = isConfig(first)
    ? {
        settings,
        nodes: first.split('/')[2].split(',').map(BigInt),
        verificationSequence: verificationSequence + 1n,
      }
    : tip.membership;
  return { number: tip.number + 1, digest: digestOf(last.proposal), last, membership };
}

/** Knows all that was ever signed, so nobody can make up a signature, even by chance. */
export class Notary {
  readonly #signatures = new Set<string>();
  readonly #requests = new Set<string>();

  /** A request that a client of the channel has signed. */
  authorize(text: string): Request {
    this.#requests.add(text);
    return requestOf(text);
  }

  isValid(request: string, { verificationSequence }: Membership): boolean {
    const isStale = isConfig(request) && !request.startsWith(`config/${verificationSequence}/`);
    return this.#requests.has(request) && !isStale;
  }

  signProposal(signer: bigint, digest: string): Signature {
    return { signer, value: this.#issue(signer, digest), msg: EMPTY };
  }

  isOnProposal({ signer, value, msg }: Signature, digest: string): boolean {
    return msg.length === 0 && this.#isIssued(signer, digest, value);
  }

  sign(signer: bigint, message: Buffer): Buffer {
    return this.#issue(signer, sha256Hex(message));
  }

  isOnBytes({ signer, message, signature }: SignedBytes): boolean {
    return this.#isIssued(signer, sha256Hex(message), signature);
  }

  #issue(signer: bigint, digest: string): Buffer {
    const text = signatureText(signer, digest);
    this.#signatures.add(text);
    return Buffer.from(text);
  }

  #isIssued(signer: bigint, digest: string, value: Buffer): boolean {
    const text = signatureText(signer, digest);
    return value.toString() === text && this.#signatures.has(text);
  }
}

const signatureText = (signer: bigint, digest: string): string =>
  `${signer} ${digest.slice(0, 16)}`;
