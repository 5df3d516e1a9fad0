import type { Disclosed, IdemixTasks } from '../../crypto/threads/idemix-tasks.js';
import type { IdemixThreads } from '../../crypto/threads/idemix.js';
import type { Lane } from '../../crypto/threads/task-pool.js';
import type { MSPPrincipal } from '../../wire/pb/policies.js';
import { type AnonymousIdentity, MspError } from '../identity.js';
import { problemOf } from '../verdict.js';
import {
  type Claims,
  describeClaims,
  impersonationIn,
  roleAttribute,
  serializeClaims,
} from './claims.js';
import { claimsMismatch } from './principal.js';
import type { Verdict, Verdicts } from './verdicts.js';

/** What an identity needs from the MSP that it belongs to. */
export interface IdemixContext {
  readonly id: string;
  readonly issuerKey: Buffer;
  readonly arithmetic: IdemixTasks;
  readonly extendedPrincipals: boolean;
  readonly proofs: Verdicts;
  readonly signatures: Verdicts;
}

/** As in Fabric, the proof and the signature are judged apart. Only `impersonation` joins them. */
export class IdemixIdentity implements AnonymousIdentity {
  readonly anonymous = true;
  readonly mspId: string;
  readonly id: string;
  readonly #claims: Claims;
  readonly #idBytes: Buffer;
  readonly #msp: IdemixContext;
  /** Kept here too, so that a block's identities stay proved however large it is. */
  #standing: Verdict | undefined;

  /** `claims` are those of `idBytes`, but their pseudonym must be in its canonical form. */
  constructor(claims: Claims, idBytes: Buffer, msp: IdemixContext) {
    this.#idBytes = idBytes;
    this.#claims = claims;
    this.#msp = msp;
    this.mspId = msp.id;
    this.id = `${msp.id}:${claims.pseudonym.toString('hex')}`;
  }

  get name(): string {
    return describeClaims(this.#claims);
  }

  get serialized(): Buffer {
    return serializeClaims(this.mspId, this.#claims);
  }

  get impersonation(): string | undefined {
    return impersonationIn(this.#claims, this.#idBytes);
  }

  validate(): void {
    const { proofs, arithmetic, issuerKey } = this.#msp;
    this.#standing ??= proofs.reach(this.#proofQuestion(), () =>
      arithmetic.checkProof(issuerKey, this.#claims.proof, this.#disclosed()),
    );
    if (this.#standing === true) return;
    const reason = `its proof does not hold: ${this.#standing}`;
    throw new MspError(`an Idemix identity is not valid under MSP ${this.mspId}: ${reason}`);
  }

  satisfies(principal: MSPPrincipal): boolean {
    return this.mismatch(principal) === undefined;
  }

  mismatch(principal: MSPPrincipal): string | undefined {
    return (
      claimsMismatch(this, this.#claims, principal, this.#msp.extendedPrincipals) ??
      problemOf(() => void this.validate())
    );
  }

  verify(message: Buffer, signature: Buffer): boolean {
    const { signatures, arithmetic, issuerKey } = this.#msp;
    const question = [this.#claims.pseudonym, message, signature] as const;
    const check = (): Verdict => arithmetic.checkSignature(issuerKey, ...question);
    return signatures.reach(question, check) === true;
  }

  async prove(
    message: Buffer,
    signature: Buffer,
    threads: IdemixThreads | undefined,
    lane: Lane,
  ): Promise<boolean> {
    if (threads === undefined) return this.verify(message, signature);
    const { signatures, proofs, issuerKey } = this.#msp;
    const question = [this.#claims.pseudonym, message, signature] as const;
    const signed = await signatures.reachLater(question, lane, () =>
      threads.run('checkSignature', [issuerKey, ...question], lane),
    );
    if (signed !== true) return false;
    // Asked even if this object knows, so that the next one made of the same bytes does too.
    this.#standing = await proofs.reachLater(this.#proofQuestion(), lane, () =>
      threads.run('checkProof', [issuerKey, this.#claims.proof, this.#disclosed()], lane),
    );
    return true;
  }

  #disclosed(): Disclosed {
    const { unit, role } = this.#claims;
    return { unit: unit.organizationalUnitIdentifier, role: roleAttribute(role.role) };
  }

  #proofQuestion(): Buffer[] {
    const { unit, role } = this.#disclosed();
    return [Buffer.from(`${role} ${unit}`), this.#claims.proof];
  }
}
