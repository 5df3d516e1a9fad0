// The third stage: duplicates and policies, against the state that the previous block left.
import type { CommittedState } from '../../ledger/state/reader.js';
import { TxValidationCode as Code } from '../../wire/pb/peer.js';
import { EndorsementJudge } from './endorsement.js';
import type { PreparedTransaction } from './prepare.js';
import type { Rulebook } from './rulebook.js';
import { Invalid } from './verdict.js';

/** One verdict for each transaction: nothing, if it may go on to have its reads checked. */
export async function judgeBlock(
  transactions: readonly PreparedTransaction[],
  inLedger: ReadonlySet<string>,
  state: CommittedState,
  rulebook: Rulebook,
): Promise<(Invalid | undefined)[]> {
  const passedInBlock = new Set<string>();
  const endorsements = new EndorsementJudge(state, rulebook);

  async function judge({ txId, content }: PreparedTransaction): Promise<Invalid | undefined> {
    if (content instanceof Invalid) return content;
    if (content.kind === 'config') return undefined;
    if (inLedger.has(txId)) return new Invalid(Code.DUPLICATE_TXID, 'an earlier block has its ID');
    if (content.action instanceof Invalid) return content.action;
    const verdict = await endorsements.judge(content.action, content.endorsers);
    if (verdict) return verdict;
    // Within a block, only a transaction that has come this far uses up its ID.
    if (passedInBlock.has(txId)) return new Invalid(Code.DUPLICATE_TXID, 'this block has it twice');
    passedInBlock.add(txId);
    return undefined;
  }

  const verdicts: (Invalid | undefined)[] = [];
  for (const transaction of transactions) verdicts.push(await judge(transaction));
  return verdicts;
}
