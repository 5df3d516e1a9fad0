import { describe, expect, it } from 'vitest';
import type { CommittedBlock, PeerChannel } from '../../../src/peer/channel.js';
import { CommitStatuses } from '../../../src/peer/gateway/commit-status.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import { CommitStatusRequest } from '../../../src/wire/pb/gateway.js';
import { TxValidationCode } from '../../../src/wire/pb/peer.js';

const { VALID, DUPLICATE_TXID } = TxValidationCode;

/** A channel whose disk answers a look-up only when told to. */
function slowChannel() {
  const listeners = new Set<(block: CommittedBlock) => void>();
  const lookups: ((found?: object) => void)[] = [];
  const channel = {
    ledger: { findTransaction: () => new Promise((resolve) => lookups.push(resolve)) },
    onCommit(listener: (block: CommittedBlock) => void) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
  } as unknown as PeerChannel;
  const statuses = new CommitStatuses({
    channels: { get: () => channel },
    access: { prove: () => undefined, check: () => undefined },
  });
  return {
    listeners,
    ask(transactionId: string, signal = new AbortController().signal) {
      const request = CommitStatusRequest.encode({
        channelId: 'c',
        transactionId,
        identity: Buffer.of(1),
      });
      return statuses.find({ request, signature: EMPTY }, signal);
    },
    answerLookups: (found?: object) => lookups.splice(0).forEach((answer) => answer(found)),
    commit(number: bigint, ...transactions: CommittedBlock['transactions']) {
      for (const listener of listeners) listener({ number, transactions } as CommittedBlock);
    },
  };
}

describe('waiting for a commit', () => {
  it('does not miss a commit that lands during the look-up', async () => {
    const { ask, commit, answerLookups } = slowChannel();
    const status = ask('a');
    commit(7n, { txId: 'a', code: VALID }, { txId: 'a', code: DUPLICATE_TXID });
    answerLookups();
    expect(await status).toEqual({ result: VALID, blockNumber: 7n });
  });

  it('prefers the original on the ledger to a replay that commits meanwhile', async () => {
    const { ask, commit, answerLookups } = slowChannel();
    const status = ask('a');
    commit(7n, { txId: 'a', code: DUPLICATE_TXID });
    answerLookups({ code: VALID, blockNumber: 3n });
    expect(await status).toEqual({ result: VALID, blockNumber: 3n });
  });

  it('shares one listener, and keeps nothing for a client that has left', async () => {
    const { ask, commit, answerLookups, listeners } = slowChannel();
    const leaving = new AbortController();
    const [gone, staying, other] = [ask('a', leaving.signal), ask('a'), ask('b', leaving.signal)];
    answerLookups();
    expect(listeners.size).toBe(1);
    leaving.abort(new Error('left'));
    await Promise.all([gone, other].map((status) => expect(status).rejects.toThrow('left')));
    commit(1n, { txId: 'a', code: VALID });
    expect(await staying).toMatchObject({ blockNumber: 1n });
    expect(listeners.size).toBe(0);
  });
});
