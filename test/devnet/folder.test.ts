import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { DataFolder } from '../../src/devnet/folder.js';
import { readRecord } from '../../src/devnet/record.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { folderWith } from '../support/runtime.js';

const WITHOUT_RECORD = {
  'crypto/peerOrganizations/org1.example.com/ca/priv_sk': '',
  'crypto/peerOrganizations/org2.example.com/ca/priv_sk': '',
  'orderer/chains/mychannel/blockfile_000000': '',
  'peer-org2/x': '',
  'contract/client.key': '',
  'mychannel.block': '',
  'connection.json': '',
};

function open(path) {
  const cleanup = new Cleanup();
  onTestFinished(() => cleanup.run());
  return DataFolder.open(path, cleanup);
}

const visible = (path) => readdirSync(path).filter((name) => !name.startsWith('.ledgerd'));

test('a reset deletes what networks made, and neither what a person added nor what links lead to', async () => {
  const elsewhere = folderWith({ kept: '' });
  const folder = await open(join(folderWith(), 'data'));
  writeFileSync(folder.at('org2.env'), 'mine');
  folder.claim(['peer', 'orderer', 'org2.env']);
  mkdirSync(folder.at('peer'));
  symlinkSync(elsewhere, folder.at('orderer'));
  writeFileSync(folder.at('notes.txt'), 'mine');
  await folder.reset();
  expect(visible(folder.path)).toEqual(['.gitignore', 'notes.txt', 'org2.env']);
  expect(readdirSync(elsewhere)).toEqual(['kept']);
});

test('a folder without a record gives its shape, and can be reset', async () => {
  const folder = await open(folderWith(WITHOUT_RECORD));
  expect(readRecord(folder.path).shape.organizations).toHaveLength(2);
  await folder.reset();
  expect(visible(folder.path)).toEqual([]);
});

test.each([
  [{ 'crypto/keys.pem': '' }],
  [{ 'connection.json': '{"name":"my profile"}' }],
  [{ ...WITHOUT_RECORD, 'README.md': '' }],
  [{ ...WITHOUT_RECORD, 'contract/package.json': '' }],
])('a folder that held other things is not reset (%#)', async (files) => {
  const folder = await open(folderWith(files));
  await expect(folder.reset()).rejects.toThrow('deletes nothing');
  expect(Object.keys(files).filter((name) => !existsSync(folder.at(name)))).toEqual([]);
});

test('a folder has one user at a time', async () => {
  const { path } = await open(folderWith());
  await expect(open(path)).rejects.toThrow('locked by another node');
});

test('a file is no data folder, and a damaged record names the remedy', async () => {
  const path = folderWith({ file: '', 'ledgerd-network.json': '{' });
  await expect(open(join(path, 'file'))).rejects.toThrow('as a data folder');
  expect(() => readRecord(path)).toThrow('--reset');
});
