// The commands of the 1.x lifecycle take one V1_4_2 channel, in order, to V2_0 and `_lifecycle`.
import { verify } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { getChannelInfo } from '../../src/admin/peer/channel.js';
import { readArchive } from '../../src/peer/chaincode/archive.js';
import { buildPackage } from '../../src/peer/chaincode/package.js';
import { openDeploymentPackage } from '../../src/peer/lscc/package.js';
import { Envelope } from '../../src/wire/pb/common.js';
import { Capabilities } from '../../src/wire/pb/config.js';
import { ChaincodeSpec } from '../../src/wire/pb/peer.js';
import { computeUpdate, groupAt, setValue, signUpdate } from '../support/channel.js';
import { ledgerd } from '../support/config-command.js';
import { type LiveNetwork, startLiveNetwork, until } from '../support/live-network.js';

type Seat = 0 | 1;

const BOTH = "AND('Org1MSP.peer','Org2MSP.peer')";
const COLLECTIONS = [{ name: 'c', policy: "OR('Org1MSP.member','Org2MSP.member')" }];
const CC = '-C mychannel -n cc';
const ORDERER = '--tls --clientauth --certfile tls.crt --keyfile tls.key --waitForEvent';
const TERMS = `-l node -P ${BOTH} --collections-config collections.json ${ORDERER}`;

let net: LiveNetwork;

beforeAll(async () => {
  net = await startLiveNetwork({ capabilities: ['V1_4_2'] });
  for (const { org, home } of net.peers) {
    org.writeMspFolder(join(home, 'admin'), org.admin);
    writeFileSync(
      join(home, 'core.yaml'),
      'peer: { tls: { enabled: true, clientAuthRequired: true } }',
    );
  }
  for (const folder of ['node', 'java', 'go/cmd']) mkdirSync(file(folder), { recursive: true });
  writeFileSync(file('node/package.json'), '{}');
  writeFileSync(file('java/pom.xml'), '<project/>');
  writeFileSync(file('go/go.mod'), 'module example/cc');
  writeFileSync(file('go/cmd/main.go'), 'package main');
  writeFileSync(file('collections.json'), JSON.stringify(COLLECTIONS));
  writeFileSync(file('new.tgz'), await buildPackage({ type: 'node', path: '', label: 'a' }, []));
});
afterAll(() => net.stop());

const file = (name: string) => join(net.dir, name);
const opened = (name: string) => openDeploymentPackage(readFileSync(file(name)));
const ctor = (...Args: string[]) => `-c ${JSON.stringify({ Args })}`;
const bothPeers = () =>
  net.peers
    .map(({ endpoint, files }) => [
      `--peerAddresses ${endpoint.address}`,
      `--tlsRootCertFiles ${files.ca}`,
    ])
    .flat()
    .join(' ');

function peer(seat: Seat, line: string) {
  const { org, home, files, endpoint } = net.peers[seat];
  return ledgerd(net.dir, ['peer', ...line.split(' ')], {
    FABRIC_CFG_PATH: home,
    CORE_PEER_ADDRESS: endpoint.address,
    CORE_PEER_LOCALMSPID: org.mspId,
    CORE_PEER_MSPCONFIGPATH: join(home, 'admin'),
    CORE_PEER_TLS_ROOTCERT_FILE: files.ca,
    CORE_PEER_TLS_CLIENTCERT_FILE: files.cert,
    CORE_PEER_TLS_CLIENTKEY_FILE: files.key,
  });
}

async function chaincode(seat: Seat, line: string) {
  const result = await peer(seat, `chaincode ${line}`);
  if (result.code !== 0) throw new Error(result.stderr);
  return result;
}

async function refusal(seat: Seat, line: string) {
  const { code, stdout, stderr } = await peer(seat, `chaincode ${line}`);
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
  return stderr;
}

const infos = () => Promise.all(net.peers.map(({ admin }) => getChannelInfo(admin, 'mychannel')));
const level = () => until(() => infos().then(([first, second]) => expect(first).toEqual(second)));
const invoke = (call: string) => chaincode(0, `invoke ${CC} ${call} ${bothPeers()} ${ORDERER}`);

async function expectOnBoth(call: string, result: string) {
  await level();
  for (const seat of [0, 1] as const) {
    expect((await chaincode(seat, `query ${CC} ${call}`)).stdout).toBe(`${result}\n`);
  }
}

describe('packages', () => {
  // The specs are those of Fabric 2.5's packages, made with the same flags.
  it.each([
    [
      `-v n -l node -p node ${ctor('a', 'b')}`,
      '0802120e0a046e6f646512036363461a016e1a060a01610a0162',
      ['src/package.json'],
    ],
    ['-v j -l JAVA -p java', '0804120e0a046a61766112036363461a016a1a00', ['src/pom.xml']],
    [
      '-v g -p ./go/cmd',
      '080112180a0e6578616d706c652f63632f636d6412036363461a01671a00',
      ['src/cmd/main.go', 'src/go.mod'],
    ],
  ])('are laid out as Fabric does: %s', async (flags, specHex, files) => {
    await chaincode(0, `package plain.cds -n ccF ${flags}`);
    const { spec, code, signed } = opened('plain.cds');
    const names = [];
    for await (const { name } of readArchive(code, { entries: 9, expandedBytes: 1e6 }))
      names.push(name);
    expect([ChaincodeSpec.encode(spec).toString('hex'), names, signed]).toEqual([
      specHex,
      files,
      undefined,
    ]);
  });

  it("are for the packer's admins to instantiate, unless -i says otherwise", async () => {
    await chaincode(1, 'package ownerless.cds -n cc -v 1 -l node -p node -s');
    const { signed } = opened('ownerless.cds');
    expect(signed?.instantiationPolicy.toString('base64')).toBe(
      'EggSBggBEgIIABoNEgsKB09yZzJNU1AQAQ==',
    );
    expect(signed?.ownerEndorsements).toEqual([]);
  });

  it('gather the signatures of their owners', async () => {
    const admins = "OR('Org1MSP.admin','Org2MSP.admin')";
    await chaincode(0, `package 2.cds -n cc -v 2 -l node -p node -s -S -i ${admins}`);
    const { stdout } = await chaincode(1, 'signpackage 2.cds 2.cds');
    expect(stdout).toBe('Wrote signed package to 2.cds successfully\n');
    const { specBytes, signed } = opened('2.cds');
    for (const [at, { admin }] of net.orgs.entries()) {
      const { endorser, signature } = signed.ownerEndorsements[at];
      const message = Buffer.concat([specBytes, signed.instantiationPolicy, endorser]);
      expect(endorser).toEqual(admin.serialized);
      expect(verify('sha256', message, admin.credential.certPem, signature)).toBe(true);
    }
  });

  it('warn of flags that do nothing', async () => {
    const { stderr } = await chaincode(
      0,
      'package plain.cds -n cc -v 1 -l node -p node -S -i x --transient {}',
    );
    for (const flag of ['sign', 'instantiate-policy', 'transient'])
      expect(stderr).toContain(`--${flag} has no effect`);
  });
});

describe('mistakes', () => {
  it.each([
    ['package', 'output file not specified'],
    ['package a b -n cc -v 1', 'filename should be the only arg'],
    ['package a', 'must supply value for chaincode name parameter'],
    ['package a -n cc', 'chaincode version is not provided for package'],
    ['package a -n cc -v 1', 'chaincode path must be specified'],
    ['package a -n cc -v 1 -l node -p nowhere', 'path to chaincode does not exist'],
    ['package a -n cc -v 1 -l node -p node -s -i bad', 'invalid policy bad'],
    ['signpackage 2.cds', 'peer chaincode signpackage <inputpackage> <outputpackage>'],
    ['signpackage plain.cds a', 'invalid signed deployment spec: it is a plain package'],
    ['signpackage ownerless.cds a', 'invalid signed deployment spec: it has no first owner'],
    ['install -n cc', 'must supply value for chaincode name, path and version parameters'],
    ['install missing.cds', "failed to read chaincode package at 'missing.cds'"],
    ['install collections.json', 'could not unmarshal chaincode package to CDS or SignedCDS'],
    ['install new.tgz', 'peer lifecycle chaincode install'],
    ['install 2.cds -n other', 'chaincode name other does not match name cc in package'],
    ['install 2.cds -v 3', 'chaincode version 3 does not match version 2 in packages'],
    ['install -n a! -v 1 -l node -p node', 'install failed with status: 500 - invalid chaincode'],
    ['list', 'must explicitly specify "--installed" or "--instantiated"'],
    ['list --instantiated', "The required parameter 'channelID' is empty"],
    ['list --instantiated -C none', 'bad response: 500 - '],
    ['instantiate -n cc -v 1', "The required parameter 'channelID' is empty"],
    [`instantiate ${CC} -v 1`, 'empty JSON chaincode parameters'],
    [`instantiate ${CC} -v 1 ${ctor()} -P bad`, 'invalid policy bad'],
    [`instantiate ${CC} -v 1 ${ctor()} -l cobol`, 'unknown chaincodeType: COBOL'],
    [`instantiate ${CC} -v 1 ${ctor()} --collections-config no`, 'invalid collection config'],
    [`instantiate ${CC} -v 9 ${ctor()} ${TERMS}`, 'error code 500, msg cannot get package'],
  ])('%s', async (line, message) => {
    expect(await refusal(0, line)).toContain(message);
  });

  it.each(['install 2.cds', 'list --installed', `upgrade ${CC} -v 2 ${ctor()}`])(
    '%s takes one peer',
    async (line) => {
      expect(await refusal(0, `${line} ${bothPeers()}`)).toContain(
        'command can only be executed against one peer. received 2',
      );
    },
  );
});

describe('a V1_4_2 channel', () => {
  it('has a package and the same source installed under one fingerprint', async () => {
    const idle = `--connectionProfile unread.yaml -l java ${ctor('a')}`;
    const { stderr } = await chaincode(0, `install plain.cds ${idle}`);
    expect(stderr.match(/--\w+(?= has no effect)/g)).toEqual([
      '--connectionProfile',
      '--lang',
      '--ctor',
    ]);
    expect(stderr).toContain('Installed remotely: response:<status:200 payload:"OK" >');
    await chaincode(1, 'install -n cc -v 1 -l node -p node');
    const id = opened('plain.cds').fingerprint.toString('hex');
    for (const seat of [0, 1] as const) {
      expect((await chaincode(seat, 'list --installed')).stdout).toBe(
        `Get installed chaincodes on peer:\nName: cc, Version: 1, Path: node, Id: ${id}\n`,
      );
    }
  });

  it('instantiates chaincode, and runs its Init', async () => {
    const { stderr } = await chaincode(
      0,
      `instantiate ${CC} -v 1 ${ctor('put', 'k', 'one')} ${TERMS}`,
    );
    expect(stderr).toMatch(/Using default escc\n.*Using default vscc\n.*status \(VALID\)/);
    await expectOnBoth(ctor('get', 'k'), 'one');
    expect((await chaincode(1, 'list --instantiated -C mychannel')).stdout).toMatch(
      /^Get instantiated chaincodes on channel mychannel:\nName: cc, Version: 1, Path: node, .*Escc: escc, Vscc: vscc\n$/,
    );
  });

  it('holds calls to the policy, and keeps private data', async () => {
    await invoke(`${ctor('stash', 'c', 'p')} --transient {"secret":"${btoa('hush')}"}`);
    await expectOnBoth(ctor('peek', 'c', 'p'), 'hush');
    expect(await refusal(0, `invoke ${CC} ${ctor('put', 'k', 'alone')} ${ORDERER}`)).toContain(
      'ENDORSEMENT_POLICY_FAILURE',
    );
  });

  it('upgrades chaincode, and runs Init again', async () => {
    for (const seat of [0, 1] as const) await chaincode(seat, 'install 2.cds');
    await level();
    await chaincode(1, `upgrade ${CC} -v 2 ${ctor('append', 'k')} ${TERMS}`);
    await expectOnBoth(ctor('get', 'k'), 'one+');
    expect((await chaincode(0, 'list --instantiated -C mychannel')).stdout).toContain('Version: 2');
  });

  it('goes on running it at V2_0, and takes no more upgrades', async () => {
    const capabilities = Capabilities.encode({ capabilities: new Map([['V2_0', {}]]) });
    const update = computeUpdate(net.config, (root) =>
      setValue(groupAt(root, 'Application'), 'Capabilities', capabilities),
    );
    const admins = net.orgs.map(({ admin }) => admin);
    writeFileSync(file('update.tx'), Envelope.encode(signUpdate(update, admins)));
    const [{ height }] = await infos();
    const { address, files } = net.orderer;
    const orderer = `-o ${address} --cafile ${files.ca} ${ORDERER.replace(' --waitForEvent', '')}`;
    const sent = await peer(0, `channel update -c mychannel -f update.tx ${orderer}`);
    expect(sent).toMatchObject({ code: 0 });
    await until(async () => (await infos()).forEach((it) => expect(it.height).toBe(height + 1n)));

    await invoke(ctor('append', 'k'));
    await expectOnBoth(ctor('get', 'k'), 'one++');
    expect(await refusal(0, `upgrade ${CC} -v 1 ${ctor('get', 'k')} ${TERMS}`)).toContain(
      'has been migrated to the new lifecycle, LSCC is now read-only',
    );
  });

  it('lets _lifecycle take it over, with its state and private data', async () => {
    const terms = { version: '3', signaturePolicy: "OR('Org1MSP.peer')", collections: COLLECTIONS };
    await net.define('cc', terms, await net.install('cc'));
    await chaincode(0, `invoke ${CC} ${ctor('append', 'k')} ${ORDERER}`);
    await expectOnBoth(ctor('get', 'k'), 'one+++');
    await expectOnBoth(ctor('peek', 'c', 'p'), 'hush');
  });
});
