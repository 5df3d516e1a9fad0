import { join } from 'node:path';

import { ChannelMarks } from '../../ledger/marks.js';
import { listFolder } from '../../ledger/storage/folders.js';
import type { Cleanup } from '../../runtime/cleanup.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Channels, PeerChannel } from '../channel.js';
import type { PeerNode } from '../node.js';
import { ProposalRefusedError } from './errors.js';

/** They endorse no writes, and show how far the channel has come. */
const INFORMATIVE = ['cscc', 'qscc'];

/**
 * The channels that a reset or a rollback has cut back. Until one has its former height again, its
 * state is stale and may hold private data that later blocks purge.
 */
export class Regrowth {
  readonly #formerHeights = new Map<string, bigint>();
  readonly #ledgers: string;
  readonly #logger: Logger;
  #forgetting: Promise<unknown> = Promise.resolve();

  private constructor({ settings, logging }: PeerNode) {
    this.#ledgers = join(settings.peer.fileSystemPath, 'ledgersData');
    this.#logger = logging.logger('endorser');
  }

  static async watch(node: PeerNode, channels: Channels, cleanup: Cleanup): Promise<Regrowth> {
    const regrowth = new Regrowth(node);
    // Not only the open channels: one that has stopped may open later.
    for (const id of await listFolder(join(regrowth.#ledgers, 'chains', 'chains'))) {
      const height = await ChannelMarks.of(regrowth.#ledgers, id).formerHeight();
      if (height > 0n) regrowth.#formerHeights.set(id, height);
    }
    channels.onOpen((channel) => regrowth.#follow(channel));
    cleanup.defer(() => regrowth.#forgetting);
    return regrowth;
  }

  requireLevel({ id, ledger }: PeerChannel, chaincode: string): void {
    const former = this.#formerHeights.get(id);
    if (former === undefined || ledger.height >= former || INFORMATIVE.includes(chaincode)) return;
    throw new ProposalRefusedError(
      `endorse requests are blocked while ledgers are being rebuilt: channel ${id} was cut back, ` +
        `and has ${ledger.height} of its former ${former} blocks`,
    );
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
