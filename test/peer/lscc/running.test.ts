// What a peer does with the packages of the 1.x lifecycle, beyond the answers that Fabric shares.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { discoverPeers } from '../../../src/admin/discover.js';
import { startConsole } from '../../../src/console/start.js';
import { buildPackage, packageIdOf } from '../../../src/peer/chaincode/package.js';
import { DeploymentStore, NotInstalledError } from '../../../src/peer/lscc/store.js';
import { parsePolicy } from '../../../src/policy/language.js';
import { Cleanup } from '../../../src/runtime/cleanup.js';
import { dial } from '../../../src/runtime/grpc/client.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { ChaincodeMessageType, QueryResponse } from '../../../src/wire/pb/chaincode.js';
import { GatewayService } from '../../../src/wire/pb/gateway.js';
import { InstallChaincodeArgs } from '../../../src/wire/pb/lifecycle.js';
import { ChaincodeQueryResponse } from '../../../src/wire/pb/lscc.js';
import { CollectionConfigPackage } from '../../../src/wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../../src/wire/pb/policies.js';
import { buildProposal } from '../../../src/wire/proposal.js';
import { clientOf } from '../../console/client.js';
import { DockerEngine } from '../../support/docker-engine.js';
import { programs } from '../../support/native-chaincode.js';
import { freePort } from '../../support/processes.js';
import { registerRawShim } from '../../support/raw-shim.js';
import { folderWith } from '../../support/runtime.js';
import { code, signed, spec } from './packages.js';
import { startScene } from './scene.js';

const PUT = ['put', 'a', '{"size":1}'];

async function setUp(options = {}) {
  const cleanup = new Cleanup();
  onTestFinished(() => cleanup.run());
  const scene = await startScene(cleanup, options);
  await scene.open('old', ['V1_4_2']);
  const ask = async (...call) => (await scene.call(...call)).response;
  const installBytes = (bytes) => ask('', 'lscc', ['install', bytes]);
  const propose = (kind, id, init = PUT, channel = 'old') =>
    scene.call(channel, 'lscc', [kind, channel, spec(id, init)]);
  return {
    ...scene,
    ask,
    installBytes,
    propose,
    async install(id, { key = id, files = {}, wrap = (it) => it } = {}) {
      await scene.serve(id, key);
      return installBytes(wrap(spec(id, [], await code({ 'src/id': key, ...files }))));
    },
    async define(...call) {
      expect(await scene.commit(await propose(...call))).toBe('VALID');
    },
    uninstall: (file) => rmSync(join(scene.home, 'data/chaincodes', file)),
    announced: async () => (await discoverPeers(scene.admin, 'old'))[0].chaincodes,
  };
}

test('a peer runs only the package that was instantiated, also after a restart', async () => {
  const peer = await setUp();
  const call = async (channel = 'old') => (await peer.ask(channel, 'cc', ['get', 'a'])).message;
  await peer.install('cc:1', { key: 'first' });
  await peer.define('deploy', 'cc:1');
  peer.uninstall('cc.1');
  await peer.restart();
  expect(await call()).toMatch(/failed security checks: invalid deployment spec.*cc\.1: no such/);

  await peer.install('cc:1', { key: 'second' });
  await peer.open('other', ['V1_4_2']);
  await peer.define('deploy', 'cc:1', PUT, 'other');
  expect(await call('other')).toBe('second');
  expect(await call()).toContain('chaincode fingerprint mismatch');
  expect(await peer.announced()).not.toContain('cc');

  peer.uninstall('cc.1');
  await peer.install('cc:1', { key: 'first' });
  expect(await peer.announced()).toContain('cc');
  expect(await call()).toBe('first');

  await peer.restart({ chaincode: { system: { lscc: false } } });
  expect(await call()).toBe('first');
  expect((await peer.ask('old', 'lscc', ['getchaincodes'])).message).toContain('is disabled');
});

test("a package put there by hand is not deployed under a system chaincode's name", async () => {
  const peer = await setUp();
  await peer.install('cc:1');
  await peer.serve('qscc:1');
  const planted = spec('qscc:1', [], await code({ 'src/id': 'qscc:1' }));
  writeFileSync(join(peer.home, 'data/chaincodes/qscc.1'), planted);
  expect((await peer.propose('deploy', 'qscc:1')).response).toMatchObject({
    status: 500,
    message: 'error in simulation: attempting to deploy a system chaincode qscc/old',
  });
});

test('indexes follow an upgrade, and the gateway finds an endorser', async () => {
  const peer = await setUp({ metrics: { provider: 'prometheus' } });
  const sorted = () =>
    peer.ask('old', 'cc', ['find', '{"selector":{"size":{"$gt":0}},"sort":["size"]}']);
  const files = { 'META-INF/statedb/couchdb/indexes/a.json': '{"index":{"fields":["size"]}}' };
  await peer.install('cc:1');
  await peer.install('cc:2', { files });
  await peer.propose('deploy', 'cc:1', ['crash']);
  expect(await peer.metrics()).toMatch(/instantiation_failures\{.*chaincode="cc".*\} 1/);
  await peer.define('deploy', 'cc:1');
  expect((await sorted()).message).toContain('no_usable_index');
  await peer.define('upgrade', 'cc:2');
  expect(QueryResponse.decode((await sorted()).payload).results).toHaveLength(1);

  const client = await dial(peer.admin.peer);
  onTestFinished(() => client.close());
  const request = { channelId: 'old', chaincodeName: 'cc', args: PUT };
  const { signed, channelHeader } = buildProposal(request, peer.org.client);
  const { preparedTransaction } = await client.unary(GatewayService.endorse, {
    channelId: 'old',
    transactionId: channelHeader.txId,
    proposedTransaction: signed,
  });
  expect(preparedTransaction.payload.includes('cc:2')).toBe(true);
});

test('the console lists what is instantiated', async () => {
  const peer = await setUp();
  await peer.install('plain:1');
  await peer.install('cc:2');
  await peer.define('deploy', 'plain:1');
  const signaturePolicy = parsePolicy("OR('Org1MSP.member')");
  const secrets = { name: 'secrets', memberOrgsPolicy: { signaturePolicy }, maximumPeerCount: 1 };
  const collections = CollectionConfigPackage.encode({
    config: [{ staticCollectionConfig: secrets }],
  });
  const terms = [SignaturePolicyEnvelope.encode(signaturePolicy), 'escc', 'vscc', collections];
  const deployment = await peer.call('old', 'lscc', ['deploy', 'old', spec('cc:2', PUT), ...terms]);
  expect(await peer.commit(deployment)).toBe('VALID');
  const served = await startConsole({ access: peer.admin, port: 0, logger: silentLogger });
  onTestFinished(() => served.stop());

  const policy = expect.stringContaining('Org1MSP.member');
  expect(await clientOf(served).get('/api/channels/old/chaincodes')).toMatchObject([
    { name: 'cc', version: '2', policy, collections: [{ name: 'secrets', members: policy }] },
    { name: 'plain', version: '1', collections: [] },
  ]);
});

test("refusals that are ledgerd's own", async () => {
  const peer = await setUp();
  await peer.open('closed', ['V1_4_2'], { 'lscc/GetChaincodeData': 'Admins' });
  const reasonOf = async (channel, args) => (await peer.ask(channel, 'lscc', args)).message;
  await peer.install('a-b:c');
  expect((await peer.install('a:b-c')).message).toContain("the name of a-b:c's");
  expect(await reasonOf('closed', ['getccdata', 'old', 'cc'])).toMatch(/denied.*\[closed\]/);
  for (const named of ['closed', 'unknown']) {
    const args = ['deploy', named, spec('a-b:c', PUT)];
    expect(await reasonOf('old', args)).toContain('the proposal is for old');
  }
  expect(await reasonOf('old', ['deploy', 'old', ''])).toContain("invalid chaincode name ''");
  expect(await reasonOf('', ['getid', 'old', 'cc'])).toContain('must name a channel');
  expect((await peer.installBytes(signed(spec('cc:1')))).message).toContain('policy cannot be nil');

  const folder = join(peer.home, 'data/chaincodes');
  writeFileSync(join(folder, 'noise.1'), 'noise');
  writeFileSync(join(folder, 'renamed.1'), readFileSync(join(folder, 'a-b.c')));
  const { payload } = await peer.ask('', 'lscc', ['getinstalledchaincodes']);
  expect(ChaincodeQueryResponse.decode(payload).chaincodes.map(({ name }) => name)).toEqual([
    'a-b',
  ]);
  expect(readdirSync(folder)).toHaveLength(3);
});

test("a package cannot leave its build for one of _lifecycle's to find", async () => {
  const peer = await setUp();
  const chaincodeInstallPackage = await buildPackage({ path: '', type: 'own', label: 'a-b' }, [
    { name: 'src/id', content: Buffer.from('modern') },
  ]);
  const id = packageIdOf('a-b', chaincodeInstallPackage);
  const twins = [await peer.install(id), await peer.install(id.replace('a-b:', 'a:b-'))];
  await peer.serve(id, 'modern');
  const args = ['InstallChaincode', InstallChaincodeArgs.encode({ chaincodeInstallPackage })];
  expect((await peer.ask('', '_lifecycle', args)).status).toBe(200);
  expect(JSON.parse(peer.builtLast()).type).toBe('own');
  for (const { message } of twins) expect(message).toContain('ends like the ID of a _lifecycle');
});

test("a name on the ledger cannot lead out of the packages' folder", async () => {
  const store = new DeploymentStore(folderWith({ 'cc.1': spec('../cc:1') }));
  await expect(store.load({ name: '../cc', version: '1' })).rejects.toThrow(NotInstalledError);
});

test('in dev mode a package needs no code, and the user starts the chaincode', async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const peer = await setUp({
    peer: { chaincodeListenAddress: address },
    chaincode: { mode: 'dev' },
  });
  expect((await peer.installBytes(spec('cc:1'))).status).toBe(200);
  const { response } = await peer.propose('deploy', 'cc:1');
  expect(response.message).toContain('start it with CORE_CHAINCODE_ID_NAME=cc:1');
  const shim = await registerRawShim(address, 'cc:1');
  const defined = peer.define('deploy', 'cc:1');
  const init = await shim.receive();
  expect(init.type).toBe(ChaincodeMessageType.INIT);
  shim.complete(init);
  await defined;
});

/** Stands in for the compiler. The program says how it was built and started, and exits. */
const GO = `
  how="$GO111MODULE $(cat "\${GOPATH%%:*}"/src/example.org/cc/main.go)"
  while [ "$1" != -o ]; do shift; done
  printf '#!/bin/sh\\necho "%s %s as $CORE_CHAINCODE_ID_NAME"; exit 3' "$how" "$3" > "$2"
  chmod +x "$2"`;

test.for(['native', 'docker'])(
  'the %s launcher builds a GOPATH, and never runs a replaced package',
  async (kind) => {
    const registry = {
      'hyperledger/fabric-ccenv:3.1': { '/usr/local/bin/go': `#!/bin/sh\n${GO}` },
      'hyperledger/fabric-baseos:3.1': {},
    };
    const settings =
      kind === 'native'
        ? { chaincode: { native: { enabled: true } } }
        : { vm: { endpoint: (await DockerEngine.start({ registry })).endpoint } };
    const env = { PATH: `${programs({ go: GO })}:${process.env.PATH}` };
    const peer = await setUp({ ...settings, env });
    const install = async (files) => peer.installBytes(spec('cc:1', [], await code(files)));
    const deploy = async () => (await peer.propose('deploy', 'cc:1')).response.message;
    for (const source of ['one', 'two']) {
      const installed = await install({ 'src/example.org/cc/main.go': source });
      expect(installed).toMatchObject({ status: 200, message: '' });
      expect(await deploy()).toContain(`off ${source} example.org/cc as cc:1`);
      peer.uninstall('cc.1');
    }

    expect((await install({ 'src/README': '' })).message).toContain('could not build');
    await peer.restart(settings);
    expect(await deploy()).toContain('no Go files found');
  },
);
