// An orderer's channels are chosen by its admins, unless one of them is a system channel.
import type { ChannelConfig } from '../channel/config.js';
import { ConfigError } from '../channel/errors.js';
import type { OpenedEnvelope } from '../wire/envelope.js';
import type { ChannelRules } from './broadcast/rules.js';
import type { ChannelLedger } from './channel-ledger.js';
import type { Tracker } from './follower/follower.js';
import type { SystemChannelOptions } from './system-channel/system-channel.js';

/** What a system channel adds to an orderer. */
export interface Overseer extends Tracker {
  /** The rules of the system channel itself. */
  rulesOf(ledger: ChannelLedger): ChannelRules;
  /** Takes a broadcast for a channel that this orderer does not serve. Rejects with `Rejection`. */
  submit(message: OpenedEnvelope): Promise<void>;
  /** Creates the channels that newly stored blocks ask for. Never rejects. */
  review(news: 'ordered' | 'copied'): Promise<void>;
  /** Removes the channels that go with the system channel. Throws `ConfigError` if it must stay. */
  dissolve(): Promise<void>;
  stop(): Promise<void>;
}

/** Loads an `Overseer` once a channel turns out to be a system channel. */
export class Oversight {
  channelId: string | undefined;
  overseer: Overseer | undefined;
  readonly #options: Omit<SystemChannelOptions, 'channelId'>;

  constructor(options: Omit<SystemChannelOptions, 'channelId'>) {
    this.#options = options;
  }

  /** Notes whether a channel is the system channel. Throws `ConfigError` for a second one. */
  notice({ channelId, isSystemChannel }: ChannelConfig): void {
    if (!isSystemChannel || (this.channelId ??= channelId) === channelId) return;
    throw new ConfigError(`there are two system channels, ${this.channelId} and ${channelId}`);
  }

  /** The overseer, if `config` is a system channel's. Throws as `notice` does. */
  async of(config: ChannelConfig): Promise<Overseer | undefined> {
    if (!config.isSystemChannel) return undefined;
    this.notice(config);
    const { SystemChannel } = await import('./system-channel/system-channel.js');
    return (this.overseer ??= new SystemChannel({ ...this.#options, channelId: config.channelId }));
  }

  /** For a channel that is gone. */
  async forget(channelId: string): Promise<void> {
    if (channelId !== this.channelId) return;
    const { overseer } = this;
    this.channelId = this.overseer = undefined;
    await overseer?.stop();
  }
}
