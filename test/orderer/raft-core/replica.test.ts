import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Replica } from '../../../src/orderer/consensus/raft/replica.js';
import { removeRaftStorage } from '../../../src/orderer/consensus/raft/storage.js';
import { fileDisk } from '../../../src/orderer/consensus/wal/disk.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { RaftMessage, RaftMessageType as Type } from '../../../src/wire/pb/raft.js';
import { temporaryFolder } from '../../support/folders.js';
import { describeMessage } from './cluster.js';

const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 2 });

/** Node 1 on real files. Each of its syncs first awaits `host.gate`. */
function newHost(members) {
  const root = temporaryFolder();
  const folders = { walDir: join(root, 'wal') };
  const host = { ...folders, applied: [], sent: [], failures: [], gate: () => {}, open };
  const openFile = async (path) => {
    const file = await fileDisk.open(path);
    return { ...file, sync: async () => (await host.gate(), file.sync()) };
  };
  async function open(applied = 0n) {
    const replica = await Replica.open({
      ...folders,
      id: 1n,
      origin: { founding: applied === 0n, applied, lastData: () => Buffer.from('tip') },
      machine: {
        apply: async (index, data) => void host.applied.push(`${index} ${data.subarray(0, 9)}`),
        restore: async (index, data) => void host.applied.push(`restore ${index} ${data}`),
        membersChanged: () => {},
        members: () => members,
      },
      disk: { ...fileDisk, open: openFile },
      logger: silentLogger,
      random: () => 0,
      electionTicks: 10,
      heartbeatTicks: 1,
      maxInflightMessages: 5,
      maxMessageBytes: 1000,
      maxBacklogBytes: 8000,
      snapshotIntervalBytes: () => 6,
      send: (_, payload) => host.sent.push(describeMessage(1, RaftMessage.decode(payload))) > 0,
      onChange: () => {},
      onFailure: (error) => host.failures.push(error.message),
    });
    onTestFinished(() => replica.stop());
    replica.tick();
    return replica;
  }
  return host;
}

function closeGate(host) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const reached = new Promise((resolve) => (host.gate = () => (resolve(), released)));
  return { reached, release };
}

const hear = (replica, fields) =>
  replica.receive(2n, RaftMessage.encode({ from: 2n, to: 1n, term: 2n, ...fields }));

async function stand(replica) {
  await eventually(() => expect(replica.status().applied).toBe(replica.status().committed));
  replica.campaign();
}

async function orderAlone(replica, blocks) {
  await stand(replica);
  await eventually(() => expect(replica.status().role).toBe('leader'));
  const allApplied = () => expect(replica.status().applied).toBe(replica.status().lastIndex);
  await eventually(allApplied);
  for (const block of blocks) {
    replica.propose(Buffer.from(block));
    await eventually(allApplied);
  }
  await replica.stop();
}

describe('the replica', () => {
  test('votes, acknowledges and applies only after the sync', async () => {
    const host = newHost([1n, 2n, 3n]);
    const replica = await host.open();
    const gate = closeGate(host);
    const entries = [{ index: 4n, term: 2n, data: Buffer.from('a') }];
    hear(replica, { type: Type.VOTE, index: 3n, logTerm: 1n });
    hear(replica, { type: Type.APPEND, index: 3n, logTerm: 1n, entries, commit: 4n });
    hear(replica, { type: Type.HEARTBEAT });
    await gate.reached;
    expect([host.sent, host.applied]).toEqual([['1>2 t2 heartbeat-ok'], []]);
    gate.release();
    await eventually(() => expect(host.applied).toEqual(['4 a']));
    expect(host.sent.slice(1)).toEqual(['1>2 t2 vote-ok', '1>2 t2 append-ok 4']);
  });

  test('as leader sends during its own sync, and counts itself only after', async () => {
    const host = newHost([1n, 2n]);
    const replica = await host.open();
    await stand(replica);
    hear(replica, { type: Type.PRE_VOTE_RESPONSE });
    await eventually(() => expect(host.sent).toContain('1>2 t2 vote last 2@1'));
    const gate = closeGate(host);
    hear(replica, { type: Type.VOTE_RESPONSE });
    expect(host.sent.at(-1)).toBe('1>2 t2 append after 2@1 [3@2] commit 2');
    hear(replica, { type: Type.APPEND_RESPONSE, index: 3n });
    await gate.reached;
    expect(replica.status().committed).toBe(2n);
    gate.release();
    await eventually(() => expect(replica.status().committed).toBe(3n));
  });

  test('tells a node of its removal only once it cannot forget that itself', async () => {
    const host = newHost([1n, 2n]);
    const replica = await host.open();
    await stand(replica);
    hear(replica, { type: Type.PRE_VOTE_RESPONSE });
    hear(replica, { type: Type.VOTE_RESPONSE });
    await eventually(() => expect(replica.status().role).toBe('leader'));
    hear(replica, { type: Type.APPEND_RESPONSE, index: 3n });
    await eventually(() => expect(replica.proposeChange({ kind: 'remove', id: 2n })).toBe(4n));
    hear(replica, { type: Type.APPEND_RESPONSE, index: 4n });
    const toldOfCommit = () => host.sent.some((line) => line.endsWith('commit 4'));
    const toldAtEachSync = [];
    host.gate = () => toldAtEachSync.push(toldOfCommit());
    await eventually(() => expect(replica.status().voters).toEqual([1n]));
    expect([toldAtEachSync.at(-1), toldOfCommit()]).toEqual([false, true]);
  });

  test('falls silent while its disk hangs, so that another node can lead', async () => {
    const host = newHost([1n, 2n, 3n]);
    const replica = await host.open();
    await stand(replica);
    hear(replica, { type: Type.PRE_VOTE_RESPONSE });
    hear(replica, { type: Type.VOTE_RESPONSE });
    await eventually(() => expect(replica.status().role).toBe('leader'));
    hear(replica, { type: Type.APPEND_RESPONSE, index: 4n });
    await eventually(() => expect(replica.status().applied).toBe(4n));
    const gate = closeGate(host);
    onTestFinished(gate.release);
    replica.propose(Buffer.from('a'));
    const heartbeatsIn = (ticks) => {
      host.sent.length = 0;
      for (let tick = 0; tick < ticks; tick++) {
        replica.tick();
        hear(replica, { type: Type.HEARTBEAT_RESPONSE });
      }
      return host.sent.filter((line) => line.startsWith('1>2 t2 heartbeat')).length;
    };
    expect([heartbeatsIn(10), heartbeatsIn(10)]).toEqual([10, 0]);
    gate.release();
    await eventually(() => expect(heartbeatsIn(1)).toBe(1));
  });

  test('does not write a long backlog anew for each snapshot', async () => {
    const host = newHost([1n, 2n, 3n]);
    const replica = await host.open();
    const data = Buffer.alloc(100);
    const entries = Array.from({ length: 64 }, (_, at) => ({
      index: BigInt(at + 4),
      term: 2n,
      data,
    }));
    hear(replica, { type: Type.VOTE, index: 3n, logTerm: 1n });
    hear(replica, { type: Type.APPEND, index: 3n, logTerm: 1n, entries, commit: 67n });
    await eventually(() => expect(replica.status().applied).toBe(67n));
    await replica.stop();
    const [file] = readdirSync(join(host.walDir, 'ledgerd'));
    expect(parseInt(file)).toBeGreaterThan(1);
    expect(parseInt(file)).toBeLessThan(10);
  });

  test('refuses proposals once too much waits for the disk', async () => {
    const host = newHost([1n]);
    const replica = await host.open();
    await stand(replica);
    await eventually(() => expect(replica.status().applied).toBe(2n));
    host.gate = () => Promise.reject(new Error('ENOSPC'));
    const block = Buffer.alloc(1000);
    const taken = Array.from({ length: 10 }, () => replica.propose(block)).filter(Boolean);
    expect(taken).toHaveLength(8);
    await eventually(() => expect(host.failures).toEqual(['ENOSPC']));
    expect(host.applied).toEqual([]);
  });

  test('resumes from its snapshot, and skips what the ledger holds', async () => {
    const host = newHost([1n]);
    await orderAlone(await host.open(), ['one', 'two', 'six', 'ten', 'end']);
    expect(readdirSync(join(host.walDir, 'ledgerd'))).toEqual(['000000000003.log']);
    host.applied.length = 0;
    await orderAlone(await host.open(3n), []);
    expect(host.applied).toEqual(['restore 6 ten', '7 end']);
    host.applied.length = 0;
    await orderAlone(await host.open(7n), ['new']);
    expect(host.applied).toEqual(['10 new']);
  });

  test('refuses a damaged log, and says what to do', async () => {
    const host = newHost([1n]);
    await orderAlone(await host.open(), ['one', 'two']);
    const file = join(host.walDir, 'ledgerd', '000000000002.log');
    writeFileSync(file, readFileSync(file).fill(0xff, 50, 54));
    await expect(host.open(4n)).rejects.toThrow(
      /2.log is damaged at byte 32.* move .*ledgerd away/,
    );
  });

  test("leaves Fabric's log alone, and is still recovering after a restart", async () => {
    const host = newHost([1n, 2n, 3n]);
    const theirs = join(host.walDir, '0000000000000000-0000000000000000.wal');
    mkdirSync(host.walDir);
    writeFileSync(theirs, 'etcd');
    await (await host.open(9n)).stop();
    const replica = await host.open();
    expect(replica.recoveryNotice()).toMatch(/no answer from node 2, 3.*start-from-ledger/);
    await replica.stop();
    await removeRaftStorage(fileDisk, host);
    expect(readdirSync(host.walDir)).toHaveLength(1);
    expect(readFileSync(theirs, 'utf8')).toBe('etcd');
  });

  test('recovers when its log is older than its ledger', async () => {
    const host = newHost([1n, 2n, 3n]);
    await (await host.open()).stop();
    expect((await host.open(9n)).status().recovery?.phase).toBe('surveying');
  });

  test("starts from the ledger, once, on the operator's word", async () => {
    const host = newHost([1n, 2n, 3n]);
    await (await host.open(9n)).stop();
    const marker = join(host.walDir, 'start-from-ledger');
    writeFileSync(marker, '');
    const status = (await host.open(9n)).status();
    expect(status).toMatchObject({ recovery: undefined, committed: 9n, voters: [1n, 2n, 3n] });
    expect(existsSync(marker)).toBe(false);
  });
});
