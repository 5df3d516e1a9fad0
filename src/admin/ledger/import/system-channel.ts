// What a system channel adds to an orderer's import.
import type { BlockStore } from '../../../ledger/blocks/block-store.js';
import type { BlockStoreProvider } from '../../../ledger/blocks/provider.js';
import { bootstrapFileOf } from '../../../orderer/bootstrap-settings.js';
import type { ConfigBlock } from '../../../orderer/consensus/consensus.js';
import type { OrdererSettings } from '../../../orderer/settings.js';
import { writeBookmark } from '../../../orderer/system-channel/bookmark.js';
import { readBootstrapBlock } from '../../../orderer/system-channel/bootstrap.js';
import { genesisIn } from '../../../orderer/system-channel/genesis.js';
import type { ImportHost } from './takeover.js';

/**
 * The later block of a system channel that the settings start an orderer from. Fabric keeps no note
 * of it while it onboards, and ledgerd does not read it once it has channels.
 */
export function bootstrapGoal(settings: OrdererSettings): ConfigBlock | undefined {
  const file = bootstrapFileOf(settings);
  try {
    const start = file && readBootstrapBlock(file);
    return start?.block.header.number === 0n ? undefined : start;
  } catch {
    // The settings often outlive the file, and an orderer with channels starts without it.
    return undefined;
  }
}

/**
 * Fabric creates a channel before it stores the block that asks for it, so one that is absent was
 * deleted. It stays so: begun again at block 0, it could fork.
 */
export async function settleCreations(
  system: BlockStore,
  stores: BlockStoreProvider,
  { progress, report }: ImportHost,
): Promise<void> {
  const { channelId: id, dir, height } = system;
  const present = new Set(await stores.list());
  const created = new Set<string>();
  for (let number = 1n; number < height; number++) {
    progress(`${id}: looking for channels in block ${number}`);
    const genesis = genesisIn(await system.getBlock(number));
    if (genesis) created.add(genesis.channelId);
  }
  await writeBookmark(dir, height);
  report(`${id}: the system channel. Channels that it has created: ${created.size}`);
  for (const absent of [...created].filter((it) => !present.has(it))) {
    report(`Warning: ${id} created ${absent}, which this orderer lacks. It is not created again`);
  }
}
