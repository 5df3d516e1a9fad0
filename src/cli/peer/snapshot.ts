import type { CliContext } from '../context.js';
import { dispatch, unsupported } from '../dispatch.js';
import { commandFirst } from './arguments.js';

const NO_SNAPSHOTS =
  'ledgerd takes no ledger snapshots. To back a peer up, stop it and copy peer.fileSystemPath';

const COMMANDS = new Map(
  ['submitrequest', 'cancelrequest', 'listpending'].map((word) =>
    unsupported('peer snapshot', word, NO_SNAPSHOTS),
  ),
);

export function run(args: string[], context: CliContext): Promise<void> {
  return dispatch('peer snapshot', COMMANDS, commandFirst(args), context);
}
