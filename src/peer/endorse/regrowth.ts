import { listChannels } from '../../ledger/blocks/folder.js';
import { ChannelMarks } from '../../ledger/marks.js';
import { blockStoreUnder, channelsFolder, ledgersUnder } from '../../ledger/storage/layout.js';
import type { Cleanup } from '../../runtime/cleanup.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { messageOf } from '../../wire/errors.js';
import type { Channels, PeerChannel } from '../channel.js';
import type { PeerNode } from '../node.js';
import { ProposalRefusedError } from './errors.js';
import { STATELESS_CHAINCODES } from './simulation.js';

/**
 * The channels that a reset or a rollback has cut back. Until one has its former height again, its
 * state is stale and may hold private data that later blocks purge.
 */
export class Regrowth {
  readonly #formerHeights = new Map<string, bigint>();
  /** By channel, why it is not known whether it was cut back. */
  readonly #doubts = new Map<string, string>();
  readonly #ledgers: string;
  readonly #logger: Logger;
  #forgetting: Promise<unknown> = Promise.resolve();

  private constructor({ settings, logging }: PeerNode) {
    this.#ledgers = ledgersUnder(settings.peer.fileSystemPath);
    this.#logger = logging.logger('endorser');
  }

  static async watch(node: PeerNode, channels: Channels, cleanup: Cleanup): Promise<Regrowth> {
    const regrowth = new Regrowth(node);
    // Not only the open channels: one that has stopped may open later.
    for (const id of await listChannels(channelsFolder(blockStoreUnder(regrowth.#ledgers)))) {
      await regrowth.#recall(id);
    }
    channels.onOpen((channel) => regrowth.#follow(channel));
    cleanup.defer(() => regrowth.#forgetting);
    return regrowth;
  }

  /** Chaincode that reads no state passes: it shows how far the channel has come. */
  requireLevel({ id, ledger }: PeerChannel, chaincode: string): void {
    const [former, doubt] = [this.#formerHeights.get(id), this.#doubts.get(id)];
    if ((former ?? doubt) === undefined || STATELESS_CHAINCODES.includes(chaincode)) return;
    if (former === undefined)
      throw new ProposalRefusedError(`endorse requests are blocked: ${doubt}`);
    if (ledger.height >= former) return;
    throw new ProposalRefusedError(
      `endorse requests are blocked while ledgers are being rebuilt: channel ${id} was cut back, ` +
        `and has ${ledger.height} of its former ${former} blocks`,
    );
  }

  /** One channel's folder that cannot be read must not keep the peer from starting. */
  async #recall(channel: string): Promise<void> {
    try {
      const height = await ChannelMarks.of(this.#ledgers, channel).formerHeight();
      if (height > 0n) this.#formerHeights.set(channel, height);
    } catch (error) {
      const doubt = `cannot tell whether channel ${channel} was cut back (${messageOf(error)}): mend that, and restart the peer`;
      this.#doubts.set(channel, doubt);
      this.#logger.error(`Not endorsing: ${doubt}`);
    }
  }

  #follow(channel: PeerChannel): void {
    const { id, ledger } = channel;
    const former = this.#formerHeights.get(id);
    if (former === undefined) return;
    if (ledger.height >= former) return this.#forget(id);
    const fields = { channel: id, height: ledger.height, former };
    this.#logger.warn('Not endorsing until the channel has its former height', fields);
    const stop = channel.onCommit(() => {
      if (ledger.height < former) return;
      stop();
      this.#forget(id);
    });
  }

  #forget(channel: string): void {
    this.#formerHeights.delete(channel);
    this.#logger.info('The channel has its former height; endorsing again', { channel });
    const forgotten = ChannelMarks.of(this.#ledgers, channel)
      .forgetFormerHeight()
      .catch((error: unknown) => {
        this.#logger.warn("Could not delete the channel's former height", { channel, error });
      });
    this.#forgetting = Promise.all([this.#forgetting, forgotten]);
  }
}
