import type { ChannelConfig, OrdererEndpoint } from '../../channel/config.js';
import type { DialOptions } from '../../runtime/grpc/client.js';
import type { KeyPair } from '../../runtime/tls.js';
import { sha256 } from '../../wire/bytes.js';
import type { PeerChannel } from '../channel.js';
import { OrdererLink } from './orderer-link.js';
import { Punctuality } from './punctuality.js';
import { Backlog } from './submit-to-all.js';

export interface OrdererDialling extends Omit<DialOptions, 'address' | 'tls' | 'signal'> {
  /** Undefined dials in the clear. The key pair is for orderers that ask for one. */
  readonly tls: { readonly keyPair?: KeyPair | undefined } | undefined;
  /** Replacements for addresses in the channel configuration. One without roots keeps the old. */
  readonly addressOverrides: ReadonlyMap<string, OrdererEndpoint>;
}

export interface Orderer {
  /** For people: it also tells which address in the configuration was replaced, if one was. */
  readonly address: string;
  /** Empty for one of the channel's global addresses. */
  readonly mspId: string;
  readonly link: OrdererLink;
  readonly backlog: Backlog;
}

/** The orderers of each channel, kept in step with its configuration. */
export class Orderers {
  /** By address. An orderer that failed one transaction is the last to be offered the next. */
  readonly punctuality = new Punctuality();
  /** The inner key covers all that a connection depends on, so an unchanged one is kept. */
  readonly #byChannel = new Map<string, ReadonlyMap<string, Orderer>>();
  /** A channel that is opened again after a fault is another object under the same name. */
  readonly #followed = new Map<string, { channel: PeerChannel; unsubscribe: () => void }>();

  constructor(private readonly dialling: OrdererDialling) {}

  of(channel: PeerChannel): Orderer[] {
    if (this.#followed.get(channel.id)?.channel !== channel) this.#follow(channel);
    return [...(this.#byChannel.get(channel.id)?.values() ?? [])];
  }

  close(): void {
    for (const { unsubscribe } of this.#followed.values()) unsubscribe();
    this.#followed.clear();
    for (const orderers of this.#byChannel.values()) {
      for (const { link } of orderers.values()) link.close();
    }
    this.#byChannel.clear();
  }

  #follow(channel: PeerChannel): void {
    this.#followed.get(channel.id)?.unsubscribe();
    const unsubscribe = channel.onCommit(({ configChanged }) => {
      if (configChanged) this.#update(channel.config);
    });
    this.#followed.set(channel.id, { channel, unsubscribe });
    this.#update(channel.config);
  }

  #update(config: ChannelConfig): void {
    const before = this.#byChannel.get(config.channelId) ?? new Map<string, Orderer>();
    const after = new Map<string, Orderer>();
    for (const endpoint of config.ordererEndpoints) {
      const mspId = ownerOf(endpoint.address, config);
      const key = JSON.stringify([
        endpoint.address,
        mspId,
        sha256(...endpoint.tlsRoots).toString('hex'),
      ]);
      after.set(key, before.get(key) ?? this.#create(endpoint, mspId));
    }
    for (const [key, { link }] of before) if (!after.has(key)) link.retire();
    this.#byChannel.set(config.channelId, after);
  }

  #create(configured: OrdererEndpoint, mspId: string): Orderer {
    const { addressOverrides, tls, ...transport } = this.dialling;
    const override = addressOverrides.get(configured.address);
    const { address } = override ?? configured;
    const roots = override?.tlsRoots.length ? override.tlsRoots : configured.tlsRoots;
    return {
      address: override ? `${address} (mapped from ${configured.address})` : address,
      mspId,
      link: new OrdererLink({ ...transport, address, tls: tls && { ...tls, roots } }),
      backlog: new Backlog(),
    };
  }
}

function ownerOf(address: string, { orderer }: ChannelConfig): string {
  const organizations = [...(orderer?.organizations.values() ?? [])];
  return organizations.find(({ endpoints }) => endpoints.includes(address))?.mspId ?? '';
}
