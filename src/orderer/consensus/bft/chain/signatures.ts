// Consenters' signatures: as votes between nodes, and as they are kept in a block.
import { randomBytes } from 'node:crypto';
import type { ChannelConfig } from '../../../../channel/config.js';
import { CryptoError } from '../../../../crypto/errors.js';
import type { SignatureVerifier } from '../../../../crypto/verifier.js';
import { type CertifiedIdentity, MspError } from '../../../../msp/identity.js';
import { blockHeaderBytes } from '../../../../wire/block.js';
import { EMPTY } from '../../../../wire/bytes.js';
import { DecodeError, unlessMalformed } from '../../../../wire/errors.js';
import type { Signature } from '../../../../wire/pb/bft.js';
import { IdentifierHeader, type MetadataSignature } from '../../../../wire/pb/common.js';
import type { Consenter } from '../../../../wire/pb/config.js';
import { NONCE_BYTES, type Signer } from '../../../../wire/signing.js';
import { identityOf } from '../config/consenters.js';
import type { SignedBytes } from '../core/application.js';
import { type Draft, firstField, packFields, signedValueOf } from './blocks.js';

/** A vote goes into the block, which a faulty consenter must not be able to swell. */
const MAX_NONCE_BYTES = 256;
const MAX_SIGNATURE_BYTES = 256;

/** Throws `HsmError`. */
export function signDraft(draft: Draft, id: bigint, signer: Signer): Signature {
  const name = IdentifierHeader.encode({ identifier: Number(id), nonce: randomBytes(NONCE_BYTES) });
  const { msg, signed } = formsOf(draft, name);
  return { signer: id, value: signer.sign(signed), msg };
}

/** For a vote that has been verified. */
export function storedForm({ value, msg }: Signature): MetadataSignature {
  return { signatureHeader: EMPTY, signature: value, identifierHeader: firstField(msg) };
}

/** The consenters of one configuration, as signers. */
export class Signatories {
  readonly #identities = new Map<bigint, CertifiedIdentity>();
  readonly #verifier: SignatureVerifier;

  constructor(config: ChannelConfig, verifier: SignatureVerifier) {
    this.#verifier = verifier;
    for (const consenter of config.orderer?.consenters ?? []) {
      const identity = identityInGoodStanding(config, consenter);
      if (identity) this.#identities.set(BigInt(consenter.id), identity);
    }
  }

  has(id: bigint): boolean {
    return this.#identities.has(id);
  }

  async verify(claims: readonly (SignedBytes | undefined)[]): Promise<boolean[]> {
    const checks = claims.map(
      (it) => it && this.#identities.get(it.signer)?.signatureCheck(it.message, it.signature),
    );
    const holds = await this.#verifier.verifyAll(checks.filter((check) => check !== undefined));
    let next = 0;
    return checks.map((check) => check !== undefined && holds[next++] === true);
  }

  verifyVotes(draft: Draft, votes: readonly Signature[]): Promise<boolean[]> {
    return this.verify(votes.map((vote) => claimOf(draft, vote)));
  }

  /**
   * The votes in a block, one of each signer. Whoever served the block may have added others, for
   * which the next view change would refuse this node's word.
   */
  async votesIn(draft: Draft, stored: readonly MetadataSignature[]): Promise<Signature[]> {
    const votes = new Map<bigint, Signature>();
    for (const { identifierHeader: name, signature } of stored) {
      const signer = BigInt(unlessMalformed(() => IdentifierHeader.decode(name))?.identifier ?? 0);
      if (votes.has(signer)) continue;
      const { msg, signed } = formsOf(draft, name);
      const [holds] = await this.verify([{ signer, message: signed, signature }]);
      if (holds) votes.set(signer, { signer, value: signature, msg });
    }
    return [...votes.values()];
  }
}

/** What a vote carries, and what it signs: the same three things, in different orders. */
function formsOf(draft: Draft, identifierHeader: Buffer): { msg: Buffer; signed: Buffer } {
  const [header, value] = [blockHeaderBytes(draft.header), signedValueOf(draft)];
  return {
    msg: packFields(identifierHeader, header, value),
    signed: Buffer.concat([value, identifierHeader, header]),
  };
}

/** Undefined unless the vote is, to the byte, what an honest node would send for this block. */
function claimOf(draft: Draft, vote: Signature): SignedBytes | undefined {
  const nonce = nonceOf(vote);
  if (!nonce || nonce.length > MAX_NONCE_BYTES || !isPlain(vote)) return undefined;
  const name = IdentifierHeader.encode({ identifier: Number(vote.signer), nonce });
  const { msg, signed } = formsOf(draft, name);
  if (!msg.equals(vote.msg)) return undefined;
  return { signer: vote.signer, message: signed, signature: vote.value };
}

function isPlain({ signer, value, unknownFields }: Signature): boolean {
  return signer < 1n << 32n && value.length <= MAX_SIGNATURE_BYTES && unknownFields === undefined;
}

function nonceOf({ msg }: Signature): Buffer | undefined {
  try {
    return IdentifierHeader.decodeRequest(firstField(msg)).nonce;
  } catch (error) {
    if (error instanceof CryptoError || error instanceof DecodeError) return undefined;
    throw error;
  }
}

/** Peers do not count a revoked signer, and Fabric's orderers none that may not write. */
function identityInGoodStanding(
  config: ChannelConfig,
  consenter: Consenter,
): CertifiedIdentity | undefined {
  try {
    const identity = config.msps.deserialize(identityOf(consenter));
    if (identity.anonymous) return undefined;
    identity.validate();
    const mayWrite = config.policy('/Channel/Orderer/Writers')?.evaluate([identity]).satisfied;
    return mayWrite ? identity : undefined;
  } catch (error) {
    if (error instanceof MspError) return undefined;
    throw error;
  }
}
