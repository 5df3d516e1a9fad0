import { randomBytes, randomInt } from 'node:crypto';
import { HsmError } from '../../crypto/errors.js';
import { EMPTY } from '../../wire/bytes.js';
import type { Init } from '../../wire/codec.js';
import {
  type Envelope,
  GossipMessage,
  GossipMessageTag as Tag,
  type PeerTime,
  PullMsgType,
} from '../../wire/pb/gossip.js';
import type { Signer } from '../../wire/signing.js';
import type { KnownPeer, Kind } from './mesh.js';

/** A verdict on a neighbour, or on something that it sent. */
export class Refusal extends Error {
  override name = 'Refusal';
}

const BY_PULL_TYPE = 'pull';
const ANY = 'any';

/** The tag that each kind must bear. Fabric checks none on those that it never passes on. */
const TAGS: Record<Kind, Tag | typeof BY_PULL_TYPE | typeof ANY> = {
  dataMsg: Tag.CHAN_AND_ORG,
  privateData: ANY,
  ack: ANY,
  aliveMsg: Tag.EMPTY,
  memReq: Tag.EMPTY,
  memRes: Tag.EMPTY,
  hello: BY_PULL_TYPE,
  dataDig: BY_PULL_TYPE,
  dataReq: BY_PULL_TYPE,
  dataUpdate: BY_PULL_TYPE,
  stateInfo: Tag.CHAN_OR_ORG,
  stateSnapshot: Tag.CHAN_OR_ORG,
  stateInfoPullReq: Tag.CHAN_OR_ORG,
  stateRequest: Tag.CHAN_OR_ORG,
  stateResponse: Tag.CHAN_OR_ORG,
  leadershipMsg: Tag.CHAN_AND_ORG,
  peerIdentity: Tag.ORG_ONLY,
  privateReq: ANY,
  privateRes: ANY,
  conn: ANY,
  empty: ANY,
};
const KINDS = Object.keys(TAGS) as readonly Kind[];

/** Throws a `Refusal` for a message with no content, or with the wrong tag for its kind. */
export function kindOf(message: GossipMessage): Kind {
  const kind = KINDS.find((it) => message[it] !== undefined);
  if (kind === undefined) throw new Refusal('the message is of an unknown kind');
  const rule = TAGS[kind];
  const { hello, dataDig, dataReq, dataUpdate, tag } = message;
  const pulled = (hello ?? dataDig ?? dataReq ?? dataUpdate)?.msgType;
  const required = rule === BY_PULL_TYPE ? pullTag(pulled) : rule;
  if (required === ANY || tag === required) return kind;
  throw new Refusal(`the tag of a ${kind} message should be ${Tag[required]}`);
}

export function pullTag(type: PullMsgType | undefined): Tag {
  return type === PullMsgType.BLOCK_MSG ? Tag.CHAN_AND_ORG : Tag.EMPTY;
}

/** For a message that only its recipient reads, who knows the sender by the connection. */
export function unsigned(message: Init<GossipMessage>): Envelope {
  return { payload: GossipMessage.encode(message), signature: EMPTY };
}

export function signed(message: Init<GossipMessage>, signer: Signer): Envelope {
  const payload = GossipMessage.encode(message);
  return { payload, signature: signer.sign(payload) };
}

/** Undefined while the peer's HSM is away, which is logged where it is noticed. */
export function ifSignable<T>(sign: () => T): T | undefined {
  try {
    return sign();
  } catch (error) {
    if (error instanceof HsmError) return undefined;
    throw error;
  }
}

export function isSignedBy(envelope: Envelope, { identity }: KnownPeer): boolean {
  const { payload, signature, secretEnvelope: secret } = envelope;
  return (
    identity.verify(payload, signature) &&
    (secret === undefined || identity.verify(secret.payload, secret.signature))
  );
}

/** Whether one peer said `time` after `other`. */
export function isLater(time: PeerTime, other: PeerTime): boolean {
  return time.incNum === other.incNum ? time.seqNum > other.seqNum : time.incNum > other.incNum;
}

export function newNonce(): bigint {
  return randomBytes(8).readBigUInt64BE();
}

/** Up to `count` of the items, chosen at random. */
export function sample<Item>(items: readonly Item[], count: number): Item[] {
  const rest = [...items];
  const chosen: Item[] = [];
  while (chosen.length < count && rest.length > 0) {
    chosen.push(...rest.splice(randomInt(rest.length), 1));
  }
  return chosen;
}
