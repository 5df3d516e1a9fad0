import { readFile } from 'node:fs/promises';
import { join } from 'node:path';

import { expect, test } from 'vitest';

import { RangeSummary } from '../../src/ledger/state/range-summary.js';
import { sha256 } from '../../src/wire/bytes.js';
import { newLedger } from '../support/ledger.js';
import { Workload } from '../support/ledger-workload.js';
// Recorded from the ledger of Fabric 3.1.5, given the same inputs.
import vectors from './fabric-vectors.json' with { type: 'json' };

const short = (hash: Buffer) => hash.toString('hex', 0, 4);

test.each(vectors.summaries)('summarises $reads reads at degree $degree as Fabric does', (want) => {
  const summary = new RangeSummary(want.degree);
  for (let at = 0n; at < want.reads; at++) {
    summary.add({ key: `key${at}`, version: { blockNum: at / 3n, txNum: at % 3n } });
  }
  const tree = summary.finish().readsMerkleHashes;
  expect(tree?.maxLevel).toBe(want.level);
  expect(tree?.maxLevelHashes.map(short).join(' ')).toBe(want.hashes);
});

test.each(vectors.workloads)(
  "gives Fabric's results, read-write sets, codes, commit hashes and block file for seed $seed",
  async (want) => {
    const { ledger, dir } = await newLedger();
    const workload = new Workload(want.seed);
    let commitHash = '';
    for (const expected of want.blocks) {
      const { transcript, result } = await workload.commitNext(ledger);
      const codes = Buffer.from(result.codes).toString('hex');
      const found = `${short(sha256(transcript.join('\n')))} ${short(result.commitHash)} ${codes}`;
      expect(found, `block ${result.block.header.number}`).toBe(expected);
      commitHash = result.commitHash.toString('hex');
    }
    expect(commitHash).toBe(want.lastCommitHash);
    const file = await readFile(join(dir, 'chains/chains/channel/blockfile_000000'));
    expect(sha256(file).toString('hex')).toBe(want.blockFile);
  },
);
