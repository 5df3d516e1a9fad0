import { evaluate } from '../../admin/bench/calls.js';
import type { CliContext } from '../context.js';
import { printResult, withCall } from './session.js';

const COMMAND = {
  name: 'ledgerd query',
  summary: 'Call a function on the running development network, and change nothing',
  examples: ['ledgerd query read asset1', 'ledgerd query list --org Org2'],
};

export function run(args: string[], context: CliContext): Promise<void> {
  return withCall(COMMAND, args, context, async ({ caller, proposal }) =>
    printResult(await evaluate(caller, proposal), context),
  );
}
