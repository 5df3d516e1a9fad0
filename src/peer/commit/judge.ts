// The third stage: duplicates and policies, against the state that the previous block left.
import type { ChannelConfig } from '../../channel/config.js';
import type { CommittedState } from '../../ledger/state/reader.js';
import { unlessMalformed } from '../../wire/errors.js';
import { ChaincodeEvent, TxValidationCode as Code } from '../../wire/pb/peer.js';
import type { EndorsedAction } from './authenticate.js';
import { EndorsementJudge } from './endorsement.js';
import type { Action } from './open.js';
import type { PreparedTransaction } from './prepare.js';
import { Rulebook } from './rulebook.js';
import { Invalid } from './verdict.js';

/** One verdict for each transaction: nothing, if it may go on to have its reads checked. */
export type Verdicts = (Invalid | undefined)[];

/** `inLedger` has those of the transactions' IDs that earlier blocks have. */
export type BlockJudge = (
  transactions: readonly PreparedTransaction[],
  inLedger: ReadonlySet<string>,
) => Promise<Verdicts>;

export function blockJudge(state: CommittedState, config: ChannelConfig): BlockJudge {
  const rulebook = new Rulebook(state, config);
  return async (transactions, inLedger) => {
    const endorsements = new EndorsementJudge(state, rulebook);
    const verdicts = await judgeActions(
      transactions,
      inLedger,
      (action, { endorsers }) =>
        foreignEvent(action) ?? repeatedNamespace(action) ?? endorsements.judge(action, endorsers),
    );
    markRepeatedIds(transactions, verdicts);
    return verdicts;
  };
}

/** Asks `judge`, in order, about each action that is well formed and new to the ledger. */
export async function judgeActions(
  transactions: readonly PreparedTransaction[],
  inLedger: ReadonlySet<string>,
  judge: (
    action: Action,
    content: EndorsedAction,
    position: number,
  ) => Invalid | Promise<Invalid | undefined>,
): Promise<Verdicts> {
  const verdicts: Verdicts = [];
  for (const { txId, content } of transactions) {
    if (content instanceof Invalid) {
      verdicts.push(content);
    } else if (content.kind === 'config') {
      verdicts.push(undefined);
    } else if (inLedger.has(txId)) {
      verdicts.push(new Invalid(Code.DUPLICATE_TXID, 'an earlier block has its ID'));
    } else {
      const { action } = content.body;
      verdicts.push(
        action instanceof Invalid ? action : await judge(action, content, verdicts.length),
      );
    }
  }
  return verdicts;
}

/** Within a block, only an endorsed transaction that has come this far uses up its ID. */
export function markRepeatedIds(
  transactions: readonly PreparedTransaction[],
  verdicts: Verdicts,
): void {
  const used = new Set<string>();
  transactions.forEach(({ txId, content }, position) => {
    if (verdicts[position] || content instanceof Invalid || content.kind === 'config') return;
    if (!used.has(txId)) used.add(txId);
    else verdicts[position] = new Invalid(Code.DUPLICATE_TXID, 'this block has it twice');
  });
}

export function foreignEvent({ event, chaincode }: Action): Invalid | undefined {
  if (event.length === 0) return undefined;
  const source = unlessMalformed(() => ChaincodeEvent.decode(event))?.chaincodeId;
  if (source === chaincode.name) return undefined;
  const flaw = source === undefined ? 'does not decode' : `claims to be from '${source}'`;
  return new Invalid(Code.INVALID_OTHER_REASON, `its event ${flaw}`);
}

export function repeatedNamespace({ rwset }: Action): Invalid | undefined {
  if (new Set(rwset.map(({ namespace }) => namespace)).size === rwset.length) return undefined;
  return new Invalid(Code.ILLEGAL_WRITESET, 'its read-write set lists a namespace twice');
}
