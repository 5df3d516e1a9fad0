import type { CliContext } from '../context.js';
import { dispatch, type Subcommand } from '../dispatch.js';
import { commandFirst } from './arguments.js';
import { DEFINITION_VERBS } from './lifecycle-definitions.js';
import { PACKAGE_VERBS } from './lifecycle-packages.js';
import { verbGroup } from './verb.js';

export function run(args: string[], context: CliContext): Promise<void> {
  const group = verbGroup('peer lifecycle chaincode', { ...PACKAGE_VERBS, ...DEFINITION_VERBS });
  const chaincode: Subcommand = {
    summary: 'Package, install, approve and commit chaincode',
    load: () => Promise.resolve({ run: group }),
  };
  return dispatch(
    'peer lifecycle',
    new Map([['chaincode', chaincode]]),
    commandFirst(args),
    context,
  );
}
