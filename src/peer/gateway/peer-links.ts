import type { ChannelConfig } from '../../channel/config.js';
import { tlsRootsOf } from '../../channel/organizations.js';
import { type CallOptions, type DialOptions, GrpcClient } from '../../runtime/grpc/client.js';
import type { TransportOptions } from '../../runtime/grpc/options.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import type { KeyPair } from '../../runtime/tls.js';
import { sha256 } from '../../wire/bytes.js';
import { EndorserService, type ProposalResponse, type SignedProposal } from '../../wire/pb/peer.js';
import type { Channels } from '../channel.js';
import type { MembersOf } from '../gossip/channel/members.js';
import type { Candidate } from './canvass.js';

const SWEEP_INTERVAL_MS = 10_000;

export interface PeerDialling extends TransportOptions {
  /** Undefined dials in the clear. The key pair is for peers that ask for one. */
  readonly tls: { readonly keyPair?: KeyPair | undefined } | undefined;
}

interface Link {
  readonly client: GrpcClient;
  calls: number;
  /** Closed after its last call, so that the next one dials at once and waits out no back-off. */
  broken: boolean;
}

interface Trust {
  readonly roots: readonly Buffer[];
  readonly digest: string;
}

const NO_TRUST: Trust = { roots: [], digest: '' };

/**
 * Connections to other peers' endorsers, made on first use. Each trusts the TLS CAs of that peer's
 * own organisation alone, and lasts while some channel has the peer at that address with those CAs.
 */
export class PeerLinks {
  readonly #links = new Map<string, Link>();
  readonly #trust = new WeakMap<ChannelConfig, ReadonlyMap<string, Trust>>();
  #sweeper: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly dialling: PeerDialling,
    private readonly channels: Pick<Channels, 'list'>,
    private readonly membersOf: MembersOf,
  ) {}

  async propose(
    peer: Candidate,
    config: ChannelConfig,
    proposal: SignedProposal,
    options: CallOptions,
  ): Promise<ProposalResponse> {
    const key = this.#keyOf(peer, config);
    const link = this.#links.get(key) ?? this.#open(key, this.#dialOptions(peer, config));
    link.calls++;
    try {
      return await link.client.unary(EndorserService.processProposal, proposal, options);
    } catch (error) {
      link.broken ||= error instanceof StatusError && error.code === Status.UNAVAILABLE;
      throw error;
    } finally {
      if (--link.calls === 0 && link.broken) this.#drop(key);
    }
  }

  close(): void {
    this.#closed = true;
    for (const key of this.#links.keys()) this.#drop(key);
  }

  #open(key: string, options: DialOptions): Link {
    if (this.#closed) throw new StatusError(Status.UNAVAILABLE, 'the gateway is stopping');
    const link = { client: new GrpcClient(options), calls: 0, broken: false };
    this.#links.set(key, link);
    this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS).unref();
    return link;
  }

  #drop(key: string): void {
    this.#links.get(key)?.client.close();
    this.#links.delete(key);
    if (this.#links.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  #sweep(): void {
    const wanted = new Set<string>();
    for (const { id, config } of this.channels.list()) {
      for (const peer of this.membersOf(id)?.others() ?? []) wanted.add(this.#keyOf(peer, config));
    }
    for (const [key, { calls }] of this.#links)
      if (calls === 0 && !wanted.has(key)) this.#drop(key);
  }

  #keyOf(peer: Candidate, config: ChannelConfig): string {
    return `${this.#trustIn(peer, config).digest} ${peer.endpoint}`;
  }

  #dialOptions(peer: Candidate, config: ChannelConfig): DialOptions {
    const { tls, ...transport } = this.dialling;
    const { roots } = this.#trustIn(peer, config);
    return { ...transport, address: peer.endpoint, tls: tls && { ...tls, roots }, direct: true };
  }

  #trustIn({ mspId }: Candidate, config: ChannelConfig): Trust {
    let byMsp = this.#trust.get(config);
    if (!byMsp) this.#trust.set(config, (byMsp = trustByMsp(config)));
    return byMsp.get(mspId) ?? NO_TRUST;
  }
}

function trustByMsp({ msps }: ChannelConfig): Map<string, Trust> {
  return new Map(
    msps.all().map((msp) => {
      const roots = tlsRootsOf(msp);
      return [msp.id, { roots, digest: sha256(...roots).toString('hex') }];
    }),
  );
}
