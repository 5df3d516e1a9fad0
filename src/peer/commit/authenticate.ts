// The second stage: who signed what. It needs the channel's configuration but not its state, so it
// runs ahead of the blocks being written.
import type { ChannelConfig } from '../../channel/config.js';
import type { SignatureCheck, SignatureVerifier } from '../../crypto/verifier.js';
import { type Identity, MspError } from '../../msp/identity.js';
import { EndorsementFindingStatus as Status } from '../../wire/pb/explanation.js';
import { type Endorsement, TxValidationCode as Code } from '../../wire/pb/peer.js';
import type { ConfigBody, EndorsedBody, SignedContent } from './open.js';
import { attempt, Invalid } from './verdict.js';

/**
 * An endorser signs the response joined to its own identity, so a verifier makes each check a copy of the
 * response. Made all at once, those of one crafted transaction could take gigabytes.
 */
const MAX_SLICE_BYTES = 16 * 1024 * 1024;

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

type DeferredCheck = () => SignatureCheck;

/** Queues a signature check. The function returned may be called once the block is verified. */
type Enqueue = (check: DeferredCheck) => () => boolean;

/** Verifies all the signatures of a block. */
export async function authenticate(
  transactions: readonly (SignedContent | Invalid)[],
  config: ChannelConfig,
  verifier: SignatureVerifier,
): Promise<Authenticated[]> {
  const checks: DeferredCheck[] = [];
  let results: readonly boolean[] = [];
  const enqueue: Enqueue = (check) => {
    const index = checks.push(check) - 1;
    return () => results[index] === true;
  };
  const pending = transactions.map((signed) =>
    signed instanceof Invalid ? signed : attempt(() => begin(signed, config, enqueue)),
  );
  results = await verifyInSlices(checks, verifier);
  return pending.map((finish) => (finish instanceof Invalid ? finish : finish()));
}

async function verifyInSlices(
  checks: readonly DeferredCheck[],
  verifier: SignatureVerifier,
): Promise<boolean[]> {
  const results: boolean[][] = [];
  const slice: SignatureCheck[] = [];
  let bytes = 0;
  for (const deferred of checks) {
    if (bytes >= MAX_SLICE_BYTES) {
      results.push(await verifier.verifyAll(slice.splice(0)));
      bytes = 0;
    }
    const check = deferred();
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
  const creatorSigned = enqueue(() => identity.signatureCheck(creator.data, creator.signature));
  const finishBody =
    body instanceof Invalid || body.kind === 'config'
      ? (): Authenticated => body
      : beginEndorsed(body, identity, config, enqueue);
  return () =>
    creatorSigned()
      ? finishBody()
      : new Invalid(Code.BAD_CREATOR_SIGNATURE, "its creator's signature does not verify");
}

function creatorOf({ channelId, creator }: SignedContent, config: ChannelConfig): Identity {
  try {
    if (channelId !== config.channelId) throw new MspError(`it signed for channel '${channelId}'`);
    const identity = config.msps.deserialize(creator.identity);
    identity.validate();
    return identity;
  } catch (error) {
    if (!(error instanceof MspError)) throw error;
    throw new Invalid(Code.BAD_CREATOR_SIGNATURE, `its creator is not valid: ${error.message}`);
  }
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
    const holds = enqueue(() => {
      const { key, hash, message, signature } = identity.signatureCheck(
        response,
        endorsement.signature,
      );
      return { key, hash, message, suffix: endorsement.endorser, signature };
    });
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
