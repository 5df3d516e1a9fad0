import { readFileSync } from 'node:fs';
import { Gateway, Wallets } from 'fabric-network';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { listChannels } from '../../src/admin/peer/channel.js';
import { queryChaincode } from '../../src/admin/peer/chaincode.js';
import { queryCommitted } from '../../src/admin/peer/lifecycle.js';
import { openChaincodes } from '../../src/cli/dev/contracts.js';
import { endpointOf } from '../../src/devnet/connection.js';
import { startDevNetwork } from '../../src/devnet/network.js';
import { loadLocalMsp } from '../../src/msp/local.js';
import { silentLogging as logging } from '../../src/runtime/logging/logger.js';
import { folderWith } from '../support/runtime.js';

const NOTES = {
  'package.json': '{"name":"notes","version":"1.0.0","main":"index.js"}',
  'index.js': `const { Contract } = require('fabric-contract-api');
    exports.contracts = [class Notes extends Contract {
      async put({ stub }, text) { await stub.putPrivateData('secret', 'k', Buffer.from(text)); }
      async get({ stub }) { return String(await stub.getPrivateData('secret', 'k')); }
    }];`,
};
const TERMS = {
  name: 'notes',
  channels: ['trade'],
  policy: 'Either',
  collections: [{ name: 'secret', policy: "OR('BankMSP.member', 'Shops.member')" }],
};

async function start(folder, code, description, terms = {}) {
  let opened;
  const network = await startDevNetwork({
    folder,
    firstPort: 0,
    description,
    chaincodes: async (work, cleanup) => {
      const host = { folder: work, logging, env: process.env };
      [opened] = await openChaincodes([{ folder: code, ...TERMS, ...terms }], host, cleanup);
      return [opened.chaincode()];
    },
    logging,
    env: {},
  });
  onTestFinished(() => network.stop());
  return { network, chaincode: opened.chaincode() };
}

function accessOf({ admin, mspId, peers }, index = 0) {
  const { signer } = loadLocalMsp({ dir: admin.msp, mspId });
  return { signer, peer: endpointOf(peers[index], admin) };
}

async function putWithProfile({ profile }, text) {
  const gateway = new Gateway();
  await gateway.connect(parse(readFileSync(profile.yaml, 'utf8')), {
    wallet: await Wallets.newFileSystemWallet(profile.wallet),
    identity: 'User1',
    discovery: { enabled: false },
  });
  try {
    await (await gateway.getNetwork('trade')).getContract('notes').submitTransaction('put', text);
  } finally {
    gateway.disconnect();
  }
}

test('a BFT network has four orderers, and takes a transaction', async () => {
  const description = { organizations: ['Bank'], consensus: 'bft', channels: ['trade'] };
  const collections = [{ name: 'secret', policy: "OR('BankMSP.member')" }];
  const terms = { policy: undefined, collections };
  const { network } = await start(folderWith(), folderWith(NOTES), description, terms);
  expect(network.connection.orderers).toHaveLength(4);
  await putWithProfile(network.connection.organizations[0], 'agreed');
}, 90_000);

test('a Raft network with two channels serves a profile, is redefined, and grows at a restart', async () => {
  const [folder, code] = [folderWith(), folderWith(NOTES)];
  const { network, chaincode } = await start(folder, code, {
    organizations: ['Bank', { name: 'Shop', mspId: 'Shops' }],
    orderers: 3,
    tls: false,
    channels: [
      { name: 'own', organizations: ['Shop'] },
      { name: 'trade', policies: { Either: 'ANY Endorsement' } },
    ],
  });
  const { connection } = network;
  const [bank, shop] = connection.organizations;
  expect(JSON.parse(readFileSync(network.connectionFile, 'utf8'))).toEqual(connection);
  expect(connection).toMatchObject({ channel: 'trade', chaincode: 'notes', mspId: 'BankMSP' });
  expect(await listChannels(accessOf(bank))).toEqual(['trade']);
  expect((await listChannels(accessOf(shop))).toSorted()).toEqual(['own', 'trade']);
  expect(parse(readFileSync(bank.profile.yaml, 'utf8'))).toEqual(
    JSON.parse(readFileSync(bank.profile.json, 'utf8')),
  );
  await putWithProfile(shop, 'plain');

  const sequenceAt = async (member) =>
    (await queryCommitted(accessOf(member), { channelId: 'trade', name: 'notes' })).sequence;
  await network.deploy(chaincode);
  expect(await sequenceAt(bank)).toBe(1n);
  await expect(network.deploy({ ...chaincode, collections: [] })).rejects.toThrow(
    /^cannot deploy notes: .*previously defined collections/,
  );
  await network.deploy({ ...chaincode, policy: "AND('BankMSP.peer', 'Shops.peer')" });
  expect(await sequenceAt(shop)).toBe(2n);
  await network.stop();
  await expect(network.deploy(chaincode)).rejects.toThrow('has been stopped');

  const grown = await start(folder, code, { organizations: [{ name: 'Bank', peers: 2 }, 'Shop'] });
  const [biggerBank] = grown.network.connection.organizations;
  expect(await sequenceAt(biggerBank)).toBe(3n);
  const get = { channelId: 'trade', chaincodeName: 'notes', args: ['get'] };
  expect(String(await queryChaincode(accessOf(biggerBank), get))).toBe('plain');
  await putWithProfile(biggerBank, 'under TLS');
  expect(String(await queryChaincode(accessOf(biggerBank, 1), get))).toBe('under TLS');
});
