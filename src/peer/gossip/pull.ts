// The pull protocol: hello, digest, request, update, all under one nonce.
import { EMPTY } from '../../wire/bytes.js';
import type { Envelope, PullMsgType } from '../../wire/pb/gossip.js';
import type { KnownPeer, Member, Mesh, Received } from './mesh.js';
import { newNonce, pullTag, sample, unsigned } from './messages.js';

/** In one digest or request. */
const MAX_ITEMS = 10_000;
const MAX_NAME_BYTES = 64;

type Step = 'hello' | 'dataDig' | 'dataReq' | 'dataUpdate';

export interface PullSettings {
  readonly pullInterval: number;
  readonly pullPeerNum: number;
  readonly digestWaitTime: number;
  readonly responseWaitTime: number;
}

/** Items that peers copy from one another. A name is the bytes of a digest, read as Latin-1. */
export interface Pulled {
  readonly type: PullMsgType;
  /** The name of the channel, for blocks. */
  readonly channel?: string;
  /** Whom this peer may ask. */
  sources(): readonly Member[];
  /** The items that `peer` may have, by name; none if it may not ask. */
  offer(peer: KnownPeer): ReadonlyMap<string, Envelope>;
  wants(name: string): boolean;
  /** Takes an item that came in answer to a request. Nothing about it has been verified. */
  take(item: Envelope, from: KnownPeer): void | Promise<void>;
}

interface Round {
  readonly source: Member;
  readonly endsAt: number;
  /** Absent until the digest comes. */
  requested?: ReadonlySet<string>;
}

/**
 * Answers pulls, and starts one every `pullInterval`. It asks for each item as soon as one digest
 * shows it, where Fabric first waits for every digest.
 */
export class Puller {
  readonly #mesh: Pick<Mesh, 'on' | 'send'>;
  readonly #settings: PullSettings;
  readonly #items: Pulled;
  readonly #header: { readonly channel: Buffer; readonly tag: number };
  readonly #rounds = new Map<bigint, Round>();
  /** The rounds that the timer last started, and what the ones before them asked for. */
  #scheduled: readonly Round[] = [];
  #askedBefore: ReadonlySet<string> = new Set();
  readonly #timer: NodeJS.Timeout;
  readonly #subscriptions: (() => void)[];

  constructor(mesh: Pick<Mesh, 'on' | 'send'>, settings: PullSettings, items: Pulled) {
    this.#mesh = mesh;
    this.#settings = settings;
    this.#items = items;
    const channel = items.channel === undefined ? EMPTY : Buffer.from(items.channel);
    this.#header = { channel, tag: pullTag(items.type) };
    this.#subscriptions = [
      this.#on('hello', (it) => this.#sendDigest(it)),
      this.#on('dataDig', (it) => this.#sendRequest(it)),
      this.#on('dataReq', (it) => this.#sendUpdate(it)),
      this.#on('dataUpdate', (it) => this.#takeUpdate(it)),
    ];
    this.#timer = setInterval(() => this.#tick(), settings.pullInterval);
  }

  /** Starts a pull at once. */
  pullFrom(sources: readonly Member[]): readonly Round[] {
    const now = performance.now();
    for (const [nonce, { endsAt }] of this.#rounds) if (endsAt < now) this.#rounds.delete(nonce);
    const endsAt = now + this.#settings.digestWaitTime + this.#settings.responseWaitTime;
    return sources.map((source) => {
      const round = { source, endsAt };
      const hello = { nonce: newNonce(), msgType: this.#items.type };
      this.#rounds.set(hello.nonce, round);
      this.#mesh.send(unsigned({ ...this.#header, hello }), [source]);
      return round;
    });
  }

  stop(): void {
    clearInterval(this.#timer);
    for (const unsubscribe of this.#subscriptions) unsubscribe();
  }

  #tick(): void {
    this.#askedBefore = new Set(this.#scheduled.flatMap(({ requested = [] }) => [...requested]));
    this.#scheduled = this.pullFrom(sample(this.#items.sources(), this.#settings.pullPeerNum));
  }

  #on<K extends Step>(step: K, handle: (it: Received<K>) => void | Promise<void>): () => void {
    return this.#mesh.on(step, (it) => {
      const ours =
        it.content.msgType === this.#items.type && it.message.channel.equals(this.#header.channel);
      return ours ? handle(it) : undefined;
    });
  }

  #sendDigest(hello: Received<'hello'>): void {
    const names = [...this.#items.offer(hello.from).keys()].slice(0, MAX_ITEMS);
    if (names.length === 0) return;
    const { nonce, msgType } = hello.content;
    hello.reply({ ...this.#header, dataDig: { nonce, msgType, digests: names.map(toDigest) } });
  }

  #sendRequest(digest: Received<'dataDig'>): void {
    const { nonce, msgType, digests } = digest.content;
    const round = this.#rounds.get(nonce);
    if (round?.source.id !== digest.from.id || round.requested) return;
    const names = namesOf(digests).filter((it) => this.#items.wants(it) && !this.#isAwaited(it));
    if (names.length === 0) {
      this.#rounds.delete(nonce);
      return;
    }
    round.requested = new Set(names);
    digest.reply({ ...this.#header, dataReq: { nonce, msgType, digests: names.map(toDigest) } });
  }

  /** `offer` decides afresh, so nothing need be remembered of the hello. */
  #sendUpdate(request: Received<'dataReq'>): void {
    const { nonce, msgType, digests } = request.content;
    const offered = this.#items.offer(request.from);
    const data = namesOf(digests).flatMap((name) => offered.get(name) ?? []);
    if (data.length > 0) request.reply({ ...this.#header, dataUpdate: { nonce, msgType, data } });
  }

  async #takeUpdate({ content: { nonce, data }, from }: Received<'dataUpdate'>): Promise<void> {
    const round = this.#rounds.get(nonce);
    if (round?.source.id !== from.id || !round.requested) return;
    this.#rounds.delete(nonce);
    for (const item of data.slice(0, round.requested.size)) await this.#items.take(item, from);
  }

  /** What did not come last time is asked of everyone, or the quickest peer could withhold it. */
  #isAwaited(name: string): boolean {
    if (this.#askedBefore.has(name)) return false;
    for (const { requested } of this.#rounds.values()) if (requested?.has(name)) return true;
    return false;
  }
}

function namesOf(digests: readonly Buffer[]): string[] {
  const short = digests.slice(0, MAX_ITEMS).filter(({ length }) => length <= MAX_NAME_BYTES);
  return [...new Set(short.map((digest) => digest.toString('latin1')))];
}

function toDigest(name: string): Buffer {
  return Buffer.from(name, 'latin1');
}
