import { writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import * as ledgerd from '../../src/index.js';
import { ordererSettings } from '../../src/orderer/settings.js';
import { startOrderer } from '../../src/orderer/start.js';
import { parsePackage } from '../../src/peer/chaincode/package.js';
import { peerSettings } from '../../src/peer/settings.js';
import { startPeer } from '../../src/peer/start.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { Network } from '../support/network.js';
import { folderWith } from '../support/runtime.js';

const ANY_PORT = '127.0.0.1:0';
const ORG1 = 'crypto/peerOrganizations/org1.example.com';

async function startNodes(dir: string) {
  const host = { logging: silentLogging, env: {} };
  const LocalMSPDir = 'crypto/ordererOrganizations/example.com/orderers/orderer0.example.com/msp';
  const General = { ListenPort: 0, LocalMSPID: 'OrdererMSP', LocalMSPDir };
  const listeners = { Admin: { ListenAddress: ANY_PORT }, Operations: { ListenAddress: ANY_PORT } };
  const orderer = await startOrderer(
    ordererSettings({ General, FileLedger: { Location: 'orderer' }, ...listeners }, dir),
    host,
  );
  onTestFinished(() => orderer.stop());
  const own = {
    address: ANY_PORT,
    listenAddress: ANY_PORT,
    chaincodeListenAddress: ANY_PORT,
    localMspId: 'Org1MSP',
    mspConfigPath: `${ORG1}/peers/peer0.org1.example.com/msp`,
    fileSystemPath: 'peer',
  };
  const operations = { listenAddress: ANY_PORT };
  const peer = await startPeer(peerSettings({ peer: own, operations }, dir), host);
  onTestFinished(() => peer.stop());
  return { orderer, peer };
}

test('a script makes keys and a channel, and joins nodes to it', async () => {
  const plan = new Network();
  const nodes = { enableNodeOUs: true, template: { count: 1 } };
  ledgerd.generateCryptoMaterial(
    {
      ordererOrgs: [{ domain: 'example.com', ...nodes }],
      peerOrgs: [{ domain: 'org1.example.com', ...nodes }],
    },
    plan.path('crypto'),
  );
  const { orderer, peer } = await startNodes(plan.dir);
  plan.orderers.push(orderer);
  const Test = { ...plan.profile([1]), Colour: 'red' };
  writeFileSync(plan.path('configtx.yaml'), JSON.stringify({ Profiles: { Test } }));
  const warnings = [];
  const block = ledgerd.createGenesisBlock({
    configPath: plan.dir,
    profile: 'Test',
    channelId: 'scripted',
    onWarning: (message) => warnings.push(message),
  });
  expect(warnings).toEqual([expect.stringContaining('Colour')]);

  const admin = { address: orderer.adminAddress };
  await ledgerd.joinOrderer(admin, block);
  await expect(ledgerd.joinOrderer(admin, block)).rejects.toThrow(/status 405.*already exists/);

  const signer = ledgerd.loadSigner(plan.path(ORG1, 'users/Admin@org1.example.com/msp'), 'Org1MSP');
  const access = { signer, peer: { address: peer.address } };
  await ledgerd.joinPeer(access, block);
  expect(await ledgerd.listChannels(access)).toEqual(['scripted']);
  expect(await ledgerd.channelHeight(access, 'scripted')).toBe(1n);
  const fetched = await ledgerd.fetchBlock(access, { channelId: 'scripted', block: 'config' });
  expect(ledgerd.decodeBlock(fetched).data).toEqual(ledgerd.decodeBlock(block).data);
});

test('a script packages a folder', async () => {
  const path = folderWith({ 'package.json': '{}' });
  const bytes = await ledgerd.packageChaincode({ language: 'node', path, label: 'basic_1' });
  expect((await parsePackage(bytes)).metadata).toMatchObject({ type: 'node', label: 'basic_1' });
});
