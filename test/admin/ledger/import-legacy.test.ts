// What Fabric 2.5 wrote with a system channel, Kafka and the 1.x lifecycle. See test/fixtures/README.md.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';

import { readJoinBlock } from '../../../src/ledger/blocks/folder.js';
import { blockOf } from '../../../src/ledger/blocks/record.js';
import { scanRecords } from '../../../src/ledger/blocks/scan.js';
import { beginExport } from '../../../src/ledger/snapshot/export.js';
import { readBookmark } from '../../../src/orderer/system-channel/bookmark.js';
import { Block } from '../../../src/wire/pb/common.js';
import { ledgerd } from '../../support/config-command.js';
import { secretsOf, unpack, withLedger } from '../../support/recorded.js';

function setUp(...folders: string[]) {
  const dir = unpack('fabric-2.5', ...folders);
  const to = join(dir, 'new');
  for (const name of ['core.yaml', 'orderer.yaml']) fs.writeFileSync(join(dir, name), '{}');
  const env = {
    CORE_PEER_FILESYSTEMPATH: to,
    CORE_LEDGER_SNAPSHOTS_ROOTDIR: join(to, 'snapshots'),
    ORDERER_FILELEDGER_LOCATION: to,
    ORDERER_CONSENSUS_WALDIR: join(to, 'wal'),
  };
  async function run(line: string, more = {}) {
    const { code, stdout, stderr } = await ledgerd(dir, line.split(' '), { ...env, ...more });
    expect(code, stdout + stderr).toBe(0);
    return stdout;
  }
  return { dir, to, run };
}

const contentsOf = (dir: string) =>
  Object.fromEntries(fs.readdirSync(dir).map((it) => [it, fs.readFileSync(join(dir, it), 'hex')]));

describe('a peer below V2_0', () => {
  test("keeps its private data and Fabric's snapshot through a rebuild and a prune", async () => {
    const { dir, to, run } = setUp('peer', 'snapshot');
    const expectWhole = (name: string) =>
      withLedger(to, async (ledger) => {
        expect(await secretsOf(ledger)).toEqual({
          'both/price': 'forty-two',
          'brief/fresh': 'new',
          'ours/margin': 'seven',
        });
        const options = { rootDir: join(dir, name), stateDatabase: 'SimpleKeyValueDB' };
        const { done } = await ledger.betweenBlocks((parts) =>
          beginExport(parts, { ...options, blockNumber: 8n }),
        );
        expect(contentsOf((await done).dir)).toEqual(contentsOf(join(dir, 'snapshot')));
      });
    await run('import peer --from peer');
    await expectWhole('imported');
    expect(await run('ledger verify peer')).toContain('trade: sound (blocks 0 to 8)');
    await run('peer node rebuild-dbs');
    await expectWhole('rebuilt');
    await run('ledger prune -c trade --snapshotpath snapshot');
    await run('peer node rebuild-dbs');
    await expectWhole('pruned');
    await run('ledger verify peer');
  });

  test('keeps its 1.x packages, and names those that cannot run', async () => {
    const { dir, to, run } = setUp('peer');
    const packages = join(dir, 'peer/chaincodes');
    fs.copyFileSync(join(packages, 'probe.1'), join(packages, 'renamed.1'));
    const files = contentsOf(packages);
    fs.mkdirSync(join(packages, 'lost+found'));
    const said = await run('import peer --from peer');
    expect(said).toMatch(/1.x chaincode package probe:2, ID [0-9a-f]{64}/);
    expect(said).toMatch(/Warning: .*renamed.1: it holds chaincode probe:1/);
    expect(contentsOf(join(to, 'chaincodes'))).toEqual(files);
  });
});

describe('a Kafka orderer with a system channel', () => {
  test('keeps its blocks, and says where each partition goes on', async () => {
    const { dir, to, run } = setUp('orderer');
    const said = await run('import orderer --from orderer', {
      ORDERER_GENERAL_BOOTSTRAPMETHOD: 'file',
      ORDERER_GENERAL_BOOTSTRAPFILE: join(dir, 'long-gone.block'),
    });
    expect(said).not.toContain('Warning');
    for (const id of ['system', 'one']) {
      expect(said).toMatch(new RegExp(`${id}: goes on after offset \\d+ `));
      const blocksIn = (folder: string) =>
        fs.readFileSync(join(folder, 'chains', id, 'blockfile_000000'), 'hex');
      expect(blocksIn(to)).toBe(blocksIn(join(dir, 'orderer')));
    }
    await run('ledger verify orderer');
  });

  test('does not begin a deleted channel again', async () => {
    const { dir, to, run } = setUp('orderer');
    fs.rmSync(join(dir, 'orderer/chains/one'), { recursive: true });
    expect(await run('import orderer --from orderer')).toContain('Warning: system created one,');
    expect(await readBookmark(join(to, 'chains/system'))).toBe(3n);
  });

  test('goes on onboarding up to its bootstrap block', async () => {
    const { dir, to, run } = setUp('orderer');
    const [system, file] = [join(dir, 'orderer/chains/system'), join(dir, 'latest.block')];
    for await (const { record } of scanRecords(system))
      fs.writeFileSync(file, Block.encode(blockOf(record)));
    fs.truncateSync(join(system, 'blockfile_000000'));
    const said = await run('import orderer --from orderer', {
      ORDERER_GENERAL_BOOTSTRAPMETHOD: 'file',
      ORDERER_GENERAL_BOOTSTRAPFILE: file,
    });
    expect(said).toContain('system: goes on onboarding, up to block 2');
    expect((await readJoinBlock(join(to, 'chains/system'))).header.number).toBe(2n);
    expect(await readBookmark(join(to, 'chains/system'))).toBe(0n);
  });
});
