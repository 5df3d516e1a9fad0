import { type Committed, transact } from '../../admin/bench/calls.js';
import { EMPTY } from '../../wire/bytes.js';
import { messageOf } from '../../wire/errors.js';
import { Payload } from '../../wire/pb/common.js';
import { TxValidationCode } from '../../wire/pb/peer.js';
import { openChaincodeAction } from '../../wire/transaction.js';
import { type CliContext, ExitError } from '../context.js';
import { type Call, printResult, withCall } from './session.js';

const COMMAND = {
  name: 'ledgerd invoke',
  summary: 'Submit a transaction to the running development network, and wait for its commit',
  examples: [
    'ledgerd invoke create asset1 Ada',
    'ledgerd invoke appraise asset1 --org Org2 --transient price=100',
  ],
};

export function run(args: string[], context: CliContext): Promise<void> {
  return withCall(COMMAND, args, context, async (call) => {
    const committed = await transact(call.caller, call.proposal);
    if (committed.code !== TxValidationCode.VALID) {
      context.stderr.write(`${await whyInvalid(call, committed)}\n`);
      throw new ExitError(1);
    }
    const { response } = openChaincodeAction(Payload.decode(committed.payload).data);
    printResult(response?.payload ?? EMPTY, context);
    const { txId } = call.proposal.channelHeader;
    context.stderr.write(`Committed ${txId} in block ${committed.blockNumber}\n`);
  });
}

async function whyInvalid({ access, proposal }: Call, { code }: Committed): Promise<string> {
  const { channelId, txId } = proposal.channelHeader;
  const { explainTransaction, explanationText } = await import('../../admin/explain.js');
  try {
    return explanationText(await explainTransaction(access, { channelId, txId }));
  } catch (error) {
    const verdict = `Transaction ${txId} is invalid: ${TxValidationCode[code]}`;
    return `${verdict}\nThe peer could not say why: ${messageOf(error)}`;
  }
}
