import type { KeyObject } from 'node:crypto';
import { parsePemCertificate } from '../../../crypto/certificate.js';
import { CryptoError } from '../../../crypto/errors.js';
import type { GrpcClient } from '../../../runtime/grpc/client.js';
import type { Init } from '../../../wire/codec.js';
import {
  ClusterNodeServiceService,
  type ClusterNodeServiceStepRequest,
} from '../../../wire/pb/cluster.js';
import { SerializedIdentity } from '../../../wire/pb/msp.js';
import type { Signer } from '../../../wire/signing.js';
import type { SigningMember, Submission } from '../cluster.js';
import type { Dialer } from '../dialer.js';
import type { Stream } from '../link.js';
import type { Contact, Roster } from '../roster.js';
import { greet } from './greeting.js';

type Request = Init<ClusterNodeServiceStepRequest>;

const STEP = ClusterNodeServiceService.step;

/**
 * Members who know each other by their signing keys, and speak `ClusterNodeService.Step`. As in
 * Fabric, the server called needs only a TLS certificate for its address from a CA of the channel.
 */
export class SignedRoster implements Roster<SigningMember, Request> {
  readonly valuesLateMessages = true;
  readonly #channelId: string;
  readonly #dialer: Dialer;
  readonly #signer: Signer;
  readonly #ownKey: KeyObject | undefined;
  readonly #keys = new Map<bigint, KeyObject>();
  /** By payload: a proposal of megabytes goes to every member in the same bytes. */
  readonly #encoded = new WeakMap<Uint8Array, Buffer>();
  /** Outlives this node's removal, so that its last messages still leave. */
  #ownId: bigint | undefined;

  constructor(channelId: string, dialer: Dialer, signer: Signer) {
    this.#channelId = channelId;
    this.#dialer = dialer;
    this.#signer = signer;
    this.#ownKey = keyIn(SerializedIdentity.decode(signer.serialized).idBytes);
  }

  /** The same object for as long as the member keeps its key. */
  keyOf(id: bigint): KeyObject | undefined {
    return this.#keys.get(id);
  }

  isSelf(id: bigint): boolean {
    return id === this.#ownId && this.#bearsOwnKey(id);
  }

  replace(members: readonly SigningMember[], complain: (problem: string) => void): Contact[] {
    const previous = new Map(this.#keys);
    this.#keys.clear();
    for (const { id, address, identity } of members) {
      const [key, known] = [keyIn(identity), previous.get(id)];
      if (key) this.#keys.set(id, known && isSameKey(known, key) ? known : key);
      else complain(`Leaving out consenter ${id} at ${address}: its identity is unreadable`);
    }
    const readable = members.filter(({ id }) => this.#keys.has(id));
    this.#ownId = readable.find(({ id }) => this.#bearsOwnKey(id))?.id ?? this.#ownId;
    // A stream speaks for the ID that opened it.
    return readable.map(({ id, address }) => ({ id, address, key: `${this.#ownId}` }));
  }

  dial(
    { address }: Contact,
    tlsRoots: readonly Buffer[],
    signal: AbortSignal,
  ): Promise<GrpcClient> {
    return this.#dialer.dial({ address, tlsRoots }, signal, { direct: true });
  }

  open(client: GrpcClient, signal: AbortSignal, { id: toId }: Contact): Stream<Request> {
    const [channel, fromId, session] = [this.#channelId, this.#ownId, client.tlsSession];
    if (fromId === undefined) {
      throw new Error(`no consenter of channel ${channel} has this node's identity`);
    }
    if (!session) throw new Error('the connection was lost');
    const nodeAuthrequest = greet({ channel, fromId, toId }, session, this.#signer);
    const stream = client.duplex(
      { ...STEP, requestSerialize: (it: Request) => this.#encode(it) },
      { signal },
    );
    void stream.send({ nodeAuthrequest });
    return stream;
  }

  consensusRequest(payload: Buffer, metadata: Buffer): Request {
    return { nodeConrequest: { payload, metadata } };
  }

  submitRequest({ envelope: payload, configSequence: lastValidationSeq }: Submission): Request {
    return { nodeTranrequest: { lastValidationSeq, payload } };
  }

  #encode(request: Request): Buffer {
    const { payload, metadata } = request.nodeConrequest ?? {};
    if (!payload || metadata?.length) return STEP.requestSerialize(request);
    const encoded = this.#encoded.get(payload) ?? STEP.requestSerialize(request);
    this.#encoded.set(payload, encoded);
    return encoded;
  }

  #bearsOwnKey(id: bigint): boolean {
    const key = this.#keys.get(id);
    return key !== undefined && this.#ownKey !== undefined && isSameKey(key, this.#ownKey);
  }
}

/** Comparing keys of two types leaves an error behind in OpenSSL, which the next call then throws. */
function isSameKey(a: KeyObject, b: KeyObject): boolean {
  return a.asymmetricKeyType === b.asymmetricKeyType && a.equals(b);
}

function keyIn(certificate: Buffer): KeyObject | undefined {
  try {
    return parsePemCertificate(certificate).publicKey;
  } catch (error) {
    if (error instanceof CryptoError) return undefined;
    throw error;
  }
}
