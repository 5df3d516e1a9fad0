// Holds the state that the blocks and the private data gave against Fabric's own.
import type { Ledger } from '../../../ledger/ledger.js';
import { keySpace } from '../../../ledger/state/keys.js';
import type { Database } from '../../../ledger/storage/database.js';
import { sha256 } from '../../../wire/bytes.js';
import { StateValue } from '../../../wire/pb/fabric_storage.js';
import type { Progress } from '../progress.js';
import { entriesUnder, splitAtZero } from './fabric-database.js';

interface Listeners {
  readonly progress: Progress;
  readonly onDamaged: (what: string) => void;
}

/** Counts the values that were compared. Fabric's state must be at the ledger's height. */
export async function compareState(
  source: Database,
  ledger: Ledger,
  { progress, onDamaged }: Listeners,
): Promise<{ public: number; private: number }> {
  const { channelId, state } = ledger;
  const whole = await ledger.betweenBlocks((parts) => parts.state);
  const counts = { public: 0, private: 0 };
  for await (const [id, stored] of entriesUnder(source, `${channelId}\0d`)) {
    const [space, keyBytes] = splitAtZero(id);
    // The configuration and the hashes are in the blocks, under their signatures.
    if (space === '' || space.includes('$$h')) continue;
    const [namespace = '', collection] = space.split('$$p');
    const [key, { value }] = [keyBytes.toString(), StateValue.decode(stored)];
    progress(`${channelId}: comparing the state of ${namespace}`);
    if (collection === undefined) {
      counts.public++;
      if ((await state.getState(namespace, key))?.equals(value)) continue;
      onDamaged(
        `key ${JSON.stringify(key)} of ${JSON.stringify(namespace)} is not what the blocks make it`,
      );
    } else if (
      (await state.getPrivateDataHash(namespace, collection, key))?.equals(sha256(value))
    ) {
      // Any other value is stale: the peer missed the write that replaced it.
      counts.private++;
      const held = await whole.get(keySpace('private', namespace, collection), key);
      if (held?.value.equals(value)) continue;
      onDamaged(
        `a value of ${JSON.stringify(`${namespace}:${collection}`)} is in the state, but not in pvtdataStore`,
      );
    }
  }
  return counts;
}
