import { expect, it } from 'vitest';
import { NO_SNAPSHOT, RaftLog } from '../../../src/orderer/consensus/raft/core/log.js';
import { Entry } from '../../../src/wire/pb/raft.js';

it('holds no more memory for an entry than it counts', () => {
  const log = new RaftLog(NO_SNAPSHOT, [], 0n);
  const data = Buffer.alloc(65_536, 'block').subarray(100, 4100);
  const entry = Entry.create({ index: 1n, term: 1n, data });
  log.append([entry]);
  expect(log.entry(1n)).toEqual(entry);
  expect(log.entry(1n)?.data.buffer.byteLength).toBe(data.length);
});
