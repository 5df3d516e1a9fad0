import { expect, test } from 'vitest';
import {
  Proposer,
  type ProposerOptions,
} from '../../../src/orderer/consensus/raft/chain/proposer.js';
import type { MemberChange } from '../../../src/orderer/consensus/raft/core/messages.js';
import type { RaftStatus } from '../../../src/orderer/consensus/raft/core/node.js';
import { disabledMetrics } from '../../../src/runtime/metrics.js';
import { decodeBlock } from '../../../src/wire/block.js';
import { channelWith, textsOf, transaction } from '../../support/orderer.js';

/** A leader whose log has 5 entries, and commits only when told to. */
function elected(members = [1n, 2n, 3n]) {
  const { config, genesis } = channelWith();
  const log: (string | MemberChange)[] = [];
  const append = (entry: (typeof log)[number]) => BigInt(5 + log.push(entry));
  const ledger = { config, orderer: config.orderer, lastHeader: genesis.header, requireWhole() {} };
  const proposer = new Proposer(2n, {
    support: { ledger, metrics: disabledMetrics },
    options: { maxInflightBlocks: 2 },
    writer: { roster: { ids: members } },
    replica: {
      propose: (data: Buffer) => append(textsOf(decodeBlock(data)).join()),
      proposeChange: append,
    },
  } as unknown as ProposerOptions);
  const applyTo = (applied: bigint, voters = [1n, 2n, 3n]) =>
    proposer.advance({
      applied,
      lastIndex: BigInt(5 + log.length),
      voters,
    } as unknown as RaftStatus);
  return { proposer, log, applyTo };
}

test('a new leader waits for its log, and then for room in flight', () => {
  const { proposer, log, applyTo } = elected();
  applyTo(4n);
  expect(proposer.isOpen).toBe(false);
  applyTo(5n);
  for (const text of ['a', 'b', 'c']) proposer.add(transaction(text));
  expect([log, proposer.isOpen]).toEqual([['a', 'b'], false]);
  applyTo(6n);
  expect([log, proposer.isOpen]).toEqual([['a', 'b', 'c'], false]);
  applyTo(7n);
  expect(proposer.isOpen).toBe(true);
});

test.each([
  [[1n, 2n, 3n, 4n], { kind: 'add', id: 4n }],
  [[1n, 3n], { kind: 'remove', id: 2n }],
])("a new leader first finishes its predecessor's change to %s", (members, change) => {
  const { proposer, log, applyTo } = elected(members);
  applyTo(5n);
  applyTo(5n);
  expect([log, proposer.isOpen]).toEqual([[change], false]);
  applyTo(6n, members);
  expect(proposer.isOpen).toBe(true);
});

test('a deposed leader gives back what it never proposed, and only that', () => {
  const { proposer, applyTo } = elected();
  applyTo(5n);
  const envelopes = ['a', 'b', 'c'].map((text) => transaction(text));
  for (const envelope of envelopes) proposer.add(envelope);
  expect(proposer.resign()).toEqual(envelopes.slice(2));
});
