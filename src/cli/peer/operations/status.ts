import { failedChecks } from '../../../admin/operations.js';
import { messageOf } from '../../../wire/errors.js';
import type { CliContext } from '../../context.js';
import { readCommandLine } from '../arguments.js';
import { OPERATIONS_FLAGS, OPERATIONS_FOOTER, operationsEndpoint } from './endpoint.js';

const STATUS = {
  summary:
    'Print status:STARTED if the peer is running and healthy, or else say why not and exit with 1',
  flags: OPERATIONS_FLAGS,
  examples: ['peer node status', 'peer node status --operationsAddress peer0.example.com:9443'],
  footer: OPERATIONS_FOOTER,
};

export async function run(args: string[], context: CliContext): Promise<void> {
  const line = await readCommandLine('peer node status', STATUS, args, context);
  if (!line) return;
  if (line.operands.length > 0)
    throw new Error(`trailing args detected: ${line.operands.join(' ')}`);
  for (const warning of line.warnings) context.stderr.write(`Warning: ${warning}\n`);
  const node = operationsEndpoint(line.flags, context);
  // Fabric 1.4 printed a protobuf as text, with a space after each field.
  const print = (status: string): boolean => context.stdout.write(`status:${status} \n`);
  const failed = await failedChecks(node).catch((cause: unknown) => {
    print('UNKNOWN');
    throw new Error(`Error trying to connect to local peer: ${messageOf(cause)}`, { cause });
  });
  print(failed.length === 0 ? 'STARTED' : 'ERROR');
  if (failed.length > 0)
    throw new Error(`the peer is running, but unhealthy: ${failed.join(', ')}`);
}
