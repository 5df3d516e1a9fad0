import type { InferredOptionTypes } from 'yargs';
import {
  type Explanation,
  explainTransaction,
  explanationText,
  UnknownTransactionError,
} from '../../admin/explain.js';
import type { Position } from '../../admin/explain/explanation.js';
import { escapeUnprintable } from '../../admin/explain/text.js';
import { ProposalRefusedError } from '../../admin/peer/proposal.js';
import { parsePosition } from '../../ledger/reasons.js';
import { messageOf } from '../../wire/errors.js';
import type { CliContext } from '../context.js';
import { parser, textFlag } from '../parser.js';
import { PLACE_FLAGS, placesToLook } from './places.js';

const FLAGS = {
  at: textFlag('BLOCK:POSITION, to choose among transactions that share the ID'),
  json: { type: 'boolean', describe: 'Print the explanation as JSON' },
  ...PLACE_FLAGS,
} as const;

type Flags = InferredOptionTypes<typeof FLAGS>;

export async function run(args: string[], context: CliContext): Promise<void> {
  await parser('ledgerd tx explain', args, context)
    .command(
      '$0 <txid>',
      'Say why a transaction is invalid. Without flags it asks the network of "ledgerd dev" ' +
        'that is running here, or else the peer of CORE_PEER_ADDRESS',
      (command) =>
        command
          .positional('txid', { type: 'string', demandOption: true, describe: 'Its whole ID' })
          .options(FLAGS)
          .group(Object.keys(PLACE_FLAGS), 'Network:'),
      async (flags) => {
        const explanation = await find(flags.txid, flags, context).catch((cause: unknown) => {
          // A refusal is in the peer's words.
          throw new Error(escapeUnprintable(messageOf(cause)), { cause });
        });
        const format = flags.json ? asJson : explanationText;
        context.stdout.write(`${format(explanation)}\n`);
      },
    )
    .parseAsync();
}

/** A channel that the identity may not read does not hide a transaction on another. */
async function find(txId: string, flags: Flags, context: CliContext): Promise<Explanation> {
  if (txId === '') throw new Error('the transaction ID is empty');
  const at = flags.at === undefined ? undefined : readPosition(flags.at);
  const places = await placesToLook(flags, context);
  let refusal: ProposalRefusedError | undefined;
  for (const { access, channelId } of places) {
    try {
      return await explainTransaction(access, { channelId, txId, at });
    } catch (error) {
      if (error instanceof ProposalRefusedError) refusal ??= error;
      else if (!(error instanceof UnknownTransactionError) || places.length === 1) throw error;
    }
  }
  const channels = places.map(({ channelId }) => channelId).join(', ');
  throw refusal ?? new UnknownTransactionError(txId, `on the channels ${channels}`);
}

function readPosition(text: string): Position {
  const position = parsePosition(text);
  if (position) return position;
  throw new Error(`--at must be BLOCK:POSITION, such as 12:0, not ${JSON.stringify(text)}`);
}

/** Block numbers have 64 bits, so they are strings. */
function asJson(explanation: Explanation): string {
  const replacer = (_: string, it: unknown): unknown => (typeof it === 'bigint' ? `${it}` : it);
  return JSON.stringify(explanation, replacer, 2).split('\n').map(escapeUnprintable).join('\n');
}
