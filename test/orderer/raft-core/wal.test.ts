import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { fileDisk } from '../../../src/orderer/consensus/wal/disk.js';
import { WriteAheadLog } from '../../../src/orderer/consensus/wal/log.js';
import { decodeSegment, encodeFrame } from '../../../src/orderer/consensus/wal/segment.js';
import { temporaryFolder } from '../../support/folders.js';

async function written(records, segmentBytes?) {
  const dir = temporaryFolder();
  const { log } = await WriteAheadLog.open(fileDisk, dir, segmentBytes);
  for (const record of records) await log.append(Buffer.from(record));
  await log.close();
  return { dir, files: readdirSync(dir).map((name) => join(dir, name)) };
}

async function read(dir) {
  const { log, records } = await WriteAheadLog.open(fileDisk, dir);
  await log.close();
  return records.map(String);
}

const flipped = (bytes, at) => Buffer.from(bytes).fill(bytes[at] ^ 0x10, at, at + 1);

function diskWithSync(sync) {
  const open = async (path) => {
    const file = await fileDisk.open(path);
    return { ...file, sync: () => sync(file) };
  };
  return { ...fileDisk, open };
}

describe('the write-ahead log', () => {
  test('reads back across segments, and compaction leaves one', async () => {
    const { dir, files } = await written(['a', 'b', 'c', 'd', 'e'], 60);
    expect(files).toHaveLength(3);
    const { log, records } = await WriteAheadLog.open(fileDisk, dir);
    expect(records.join('')).toBe('abcde');
    const [f, g, h] = ['f', 'g', 'h'].map((it) => Buffer.from(it));
    await Promise.all([log.append(f), log.replace([g]), log.append(h), log.close()]);
    expect(readdirSync(dir)).toHaveLength(1);
    expect(await read(dir)).toEqual(['g', 'h']);
  });

  test('records made together share one sync', async () => {
    let syncs = 0;
    const disk = diskWithSync((file) => (syncs++, file.sync()));
    const { log } = await WriteAheadLog.open(disk, temporaryFolder());
    await Promise.all(Array.from({ length: 50 }, () => log.append(Buffer.from('x'))));
    await log.close();
    expect(syncs).toBe(1);
  });

  test('after a failed sync, no write succeeds', async () => {
    let failures = 1;
    const disk = diskWithSync((file) =>
      failures-- > 0 ? Promise.reject(new Error('EIO')) : file.sync(),
    );
    const { log } = await WriteAheadLog.open(disk, temporaryFolder());
    await expect(log.append(Buffer.from('a'))).rejects.toThrow('EIO');
    await expect(log.append(Buffer.from('b'))).rejects.toThrow('EIO');
    await log.close();
  });

  test('any byte of the last write may be torn, and none before it', async () => {
    const bytes = readFileSync((await written(['first', 'second', 'third'])).files[0]);
    const lastWrite = bytes.length - encodeFrame([Buffer.from('third')], 1, 0).length;
    const recordsOf = (left) => decodeSegment(left, 'file').records.join(' ');
    for (let at = 0; at < lastWrite; at++) {
      expect(() => recordsOf(flipped(bytes, at))).toThrow('damaged');
    }
    for (let at = lastWrite; at < bytes.length; at++) {
      expect(recordsOf(flipped(bytes, at))).toBe('first second');
      expect(recordsOf(bytes.subarray(0, at))).toBe('first second');
    }
  });

  test('a torn write is cut off, so the log can go on', async () => {
    const { dir, files } = await written(['a', 'unfinished']);
    writeFileSync(files[0], readFileSync(files[0]).subarray(0, -3));
    const { log, tornBytes } = await WriteAheadLog.open(fileDisk, dir);
    await log.append(Buffer.from('b'));
    await log.close();
    expect(tornBytes).toBe(27);
    expect(await read(dir)).toEqual(['a', 'b']);
  });

  test.each([
    ['is missing', (files) => rmSync(files[0])],
    ['is damaged', (files) => writeFileSync(files[1], readFileSync(files[1]).subarray(0, -21))],
    ['has been renamed', (files) => renameSync(files[2], files[2].replace('3.log', '4.log'))],
  ])('refuses when a segment %s', async (reason, harm) => {
    const { dir, files } = await written(['a', 'b', 'c', 'd', 'e'], 60);
    harm(files);
    await expect(read(dir)).rejects.toThrow(reason);
  });

  test('refuses a newer format', async () => {
    const { dir, files } = await written(['a']);
    const bytes = readFileSync(files[0]);
    bytes.writeUInt32BE(2, 4);
    bytes.writeUInt32BE(crc32(bytes.subarray(0, 28)), 28);
    writeFileSync(files[0], bytes);
    await expect(read(dir)).rejects.toThrow('has format 2, and this ledgerd reads format 1');
  });
});
