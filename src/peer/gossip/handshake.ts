// Each end signs the hash of its own TLS certificate, so a handshake is of no use to a relay.
import { LRUCache } from 'lru-cache';
import type { CallContext } from '../../runtime/grpc/call.js';
import { dial, type DuplexStream } from '../../runtime/grpc/client.js';
import type { Sender } from '../../runtime/grpc/streams.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import { certificateDer, type KeyPair, loadCertificates, pinned } from '../../runtime/tls.js';
import { EMPTY, sha256 } from '../../wire/bytes.js';
import {
  type ConnEstablish,
  type Envelope,
  GossipMessage,
  GossipMessageTag,
  GossipService,
} from '../../wire/pb/gossip.js';
import type { Signer } from '../../wire/signing.js';
import type { Channels } from '../channel.js';
import type { PeerNode } from '../node.js';
import type { Identities } from './identities.js';
import type { KnownPeer, Received } from './mesh.js';
import { Refusal, signed } from './messages.js';

const MAX_HANDSHAKE_BYTES = 64 * 1024;
/** One more ends the oldest: a real peer needs milliseconds, so idlers cannot keep it out. */
const MAX_WAITING_STRANGERS = 256;
/** Two for each certificate, of which a renewal may leave several in use. */
const MAX_GREETINGS = 16;

/** Who the other end proved to be. */
export interface Introduction {
  readonly peer: KnownPeer;
  readonly handshake: Received['handshake'];
  readonly probe: boolean;
}

export interface Dialled extends Introduction {
  readonly stream: DuplexStream<Envelope, Envelope>;
  readonly close: () => void;
}

/** Its reason is for the log alone: it would tell a stranger who shares a channel with this peer. */
export class IdentityRefusal extends Refusal {}

type GiveUp = (reason: Refusal) => void;

export class Handshakes {
  readonly #peer: PeerNode['settings']['peer'];
  readonly #tls: { readonly keyPair: KeyPair; readonly roots: readonly Buffer[] } | undefined;
  readonly #signer: Signer;
  readonly #greetings = new LRUCache<string, Envelope>({ max: MAX_GREETINGS });
  readonly #strangers = new Set<GiveUp>();

  constructor(
    { settings, signer, tls }: Pick<PeerNode, 'settings' | 'signer' | 'tls'>,
    private readonly channels: Pick<Channels, 'list'>,
    private readonly identities: Identities,
    private readonly stopped: AbortSignal,
  ) {
    this.#peer = settings.peer;
    this.#signer = signer;
    this.#tls = tls && {
      keyPair: tls.client,
      roots: loadCertificates([settings.peer.tls.rootcert.file], 'peer.tls.rootcert.file'),
    };
  }

  async accept(
    requests: AsyncIterator<Envelope>,
    responses: Sender<Envelope>,
    { clientCertificate, serverCertificate }: CallContext,
  ): Promise<Introduction> {
    if (this.#tls && !clientCertificate) throw new Refusal('it showed no TLS certificate');
    void responses.send(this.#greeting(serverCertificate, false));
    if (this.#strangers.size >= MAX_WAITING_STRANGERS) {
      const [giveUp] = this.#strangers;
      giveUp?.(new Refusal('it sent no handshake, and others are waiting'));
    }
    return this.#check(await this.#next(requests, this.#strangers), clientCertificate);
  }

  /** The other end may yet refuse this one, which then ends the stream with its reason. */
  dial(endpoint: string): Promise<Dialled> {
    return this.#open(endpoint, false);
  }

  /** Who is there, provided that each accepts the other. Any connection in use is left alone. */
  async probe(endpoint: string): Promise<KnownPeer> {
    const { peer, stream, close } = await this.#open(endpoint, true);
    try {
      await this.#next(stream);
      return peer;
    } finally {
      close();
    }
  }

  /** `shown` is the certificate of this end of one connection, whatever has replaced it since. */
  #greeting(shown: Buffer | undefined, probe: boolean): Envelope {
    const tlsCertHash = shown ? sha256(shown) : EMPTY;
    const key = `${tlsCertHash.toString('hex')} ${probe}`;
    const { pkiId, serializedIdentity: identity } = this.identities.self;
    const conn = { pkiId, identity, tlsCertHash, probe };
    const greeting =
      this.#greetings.get(key) ?? signed({ tag: GossipMessageTag.EMPTY, conn }, this.#signer);
    this.#greetings.set(key, greeting);
    return greeting;
  }

  async #open(address: string, probe: boolean): Promise<Dialled> {
    const tls = this.#tls && {
      keyPair: pinned(this.#tls.keyPair),
      roots: [...this.#tls.roots, ...this.#roots()],
    };
    const { gossip, keepalive, maxRecvMsgSize, maxSendMsgSize } = this.#peer;
    let certificate: Buffer | undefined;
    const objection = (shown: Buffer): string | undefined => {
      certificate ??= shown;
      return certificate.equals(shown) ? undefined : 'the address has two different certificates';
    };
    const client = await dial({
      address,
      tls: tls && { ...tls, objection },
      connectTimeoutMs: gossip.dialTimeout,
      keepalive: keepalive.client,
      maxReceiveBytes: maxRecvMsgSize,
      maxSendBytes: maxSendMsgSize,
      signal: this.stopped,
    });
    let stream: Dialled['stream'] | undefined;
    const close = (): void => {
      stream?.cancel();
      client.close();
    };
    try {
      stream = client.duplex(GossipService.gossipStream, { signal: this.stopped });
      void stream.send(this.#greeting(tls && certificateDer(tls.keyPair), probe));
      return { ...this.#check(await this.#next(stream), certificate), stream, close };
    } catch (error) {
      close();
      throw error;
    }
  }

  #roots(): Buffer[] {
    return this.channels
      .list()
      .flatMap(({ config }) => [...(config.application?.organizations.values() ?? [])])
      .flatMap(({ tlsRoots }) => tlsRoots);
  }

  /** The next message, or undefined at the end of the stream, within `connTimeout`. */
  #next(stream: AsyncIterator<Envelope>, waiting?: Set<GiveUp>): Promise<Envelope | undefined> {
    const { connTimeout } = this.#peer.gossip;
    return new Promise((resolve, reject) => {
      const settle = (): void => {
        clearTimeout(timer);
        waiting?.delete(giveUp);
      };
      const giveUp = (reason: Error): void => {
        settle();
        reject(reason);
      };
      const timer = setTimeout(() => {
        giveUp(new Refusal(`it did not finish the handshake in ${formatDuration(connTimeout)}`));
      }, connTimeout);
      waiting?.add(giveUp);
      stream.next().then((next) => {
        settle();
        resolve(next.done ? undefined : next.value);
      }, giveUp);
    });
  }

  #check(envelope: Envelope | undefined, certificate: Buffer | undefined): Introduction {
    if (envelope === undefined) throw new Refusal('it hung up without a handshake');
    const { payload, signature } = envelope;
    if (payload.length > MAX_HANDSHAKE_BYTES) {
      throw new Refusal(`its handshake is larger than ${MAX_HANDSHAKE_BYTES} bytes`);
    }
    const { conn } = GossipMessage.decodeRequest(payload);
    if (conn === undefined) throw new Refusal('its first message is not a handshake');
    if (this.#tls && !(certificate && sha256(certificate).equals(conn.tlsCertHash))) {
      throw new Refusal(
        'its handshake is for another TLS certificate than the one it showed; ' +
          'a proxy between peers must pass TLS through',
      );
    }
    const peer = this.#admit(conn, envelope);
    const handshake = { data: Buffer.from(payload), signature: Buffer.from(signature) };
    return { peer, handshake, probe: conn.probe };
  }

  #admit({ pkiId, identity }: ConnEstablish, proof: Envelope): KnownPeer {
    try {
      return this.identities.admit(pkiId, identity, proof);
    } catch (error) {
      throw error instanceof Refusal ? new IdentityRefusal(error.message) : error;
    }
  }
}
