// One network is taken, in order, from an empty peer to a changed channel.
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { ChannelConfig } from '../../src/channel/config.js';
import { main } from '../../src/cli/main.js';
import { decodeBlock } from '../../src/wire/block.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { Block, Envelope, HeaderType } from '../../src/wire/pb/common.js';
import { ConfigUpdate, ConfigUpdateEnvelope } from '../../src/wire/pb/config.js';
import { ACLs } from '../../src/wire/pb/peer.js';
import { computeUpdate, groupAt, setValue } from '../support/channel.js';
import {
  type LiveNetwork,
  startLiveNetwork,
  until,
  vacantAddress,
} from '../support/live-network.js';

type Seat = 0 | 1;

let net: LiveNetwork;
let packageId: string;
const CHAINCODE = ['-C', 'mychannel', '-n', 'cc'];
const DEFINITION = [
  ...CHAINCODE,
  '-v',
  '1.10',
  '--sequence',
  '1',
  '--init-required',
  '--collections-config',
  'collections.json',
];

beforeAll(async () => {
  net = await startLiveNetwork({ joined: false });
  for (const { org, home } of net.peers) org.writeMspFolder(join(home, 'admin'), org.admin);
  mkdirSync(file('source'));
  writeFileSync(file('source/package.json'), '{}');
  writeFileSync(file('core.yaml'), 'peer: { tls: { enabled: true, clientAuthRequired: true } }');
  writeFileSync(file('genesis.block'), Block.encode(net.genesis));
  writeFileSync(
    file('collections.json'),
    JSON.stringify([{ name: 'c', policy: "OR('Org1MSP.member')", note: 'Zürich' }]),
    'latin1',
  );
});
afterAll(() => net.stop());

const file = (name: string) => join(net.dir, name);
const call = (...Args: string[]) => [...CHAINCODE, '-c', JSON.stringify({ Args })];

async function peer(seat: Seat, args: string[], overrides: Record<string, string> = {}) {
  const { org, home, files, endpoint } = net.peers[seat];
  const env = {
    FABRIC_CFG_PATH: net.dir,
    CORE_PEER_ADDRESS: endpoint.address,
    CORE_PEER_LOCALMSPID: org.mspId,
    CORE_PEER_MSPCONFIGPATH: join(home, 'admin'),
    CORE_PEER_TLS_ROOTCERT_FILE: files.ca,
    CORE_PEER_TLS_CLIENTCERT_FILE: files.cert,
    CORE_PEER_TLS_CLIENTKEY_FILE: files.key,
    ...overrides,
  };
  const output = { stdout: '', stderr: '' };
  const sink = (name: keyof typeof output) =>
    new Writable({
      write: (chunk: Buffer, _, done) => ((output[name] += chunk.toString()), done()),
    });
  const context = {
    env,
    cwd: net.dir,
    stdin: new PassThrough(),
    stdout: sink('stdout'),
    stderr: sink('stderr'),
  };
  return { code: await main(['peer', ...args], context), ...output };
}

async function succeed(seat: Seat, ...args: string[]) {
  const result = await peer(seat, args);
  if (result.code !== 0) throw new Error(result.stderr);
  return result;
}

async function failure(args: string[], overrides?: Record<string, string>) {
  const { code, stdout, stderr } = await peer(0, args, overrides);
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
  return stderr;
}

const lifecycle = async (seat: Seat, ...args: string[]) =>
  (await succeed(seat, 'lifecycle', 'chaincode', ...args)).stdout;

function ordererTls(seat: Seat = 0) {
  const { cert, key } = net.peers[seat].files;
  return ['--tls', '--clientauth', '--certfile', cert, '--keyfile', key];
}
const orderer = (seat: Seat = 0) => [
  '-o',
  net.orderer.address,
  '--cafile',
  net.orderer.files.ca,
  ...ordererTls(seat),
];
const bothPeers = () =>
  net.peers.flatMap(({ endpoint, files }) => [
    '--peerAddresses',
    endpoint.address,
    '--tlsRootCertFiles',
    files.ca,
  ]);

describe('peer channel', () => {
  it('joins, lists and describes', async () => {
    for (const seat of [0, 1] as const)
      await succeed(seat, 'channel', 'join', '-b', 'genesis.block');
    expect(await failure(['channel', 'join', '-b', 'genesis.block'])).toContain(
      'bad proposal response 500',
    );
    expect((await succeed(0, 'channel', 'list')).stdout).toBe(
      'Channels peers has joined: \nmychannel\n',
    );
    expect((await succeed(0, 'channel', '-cmychannel', 'getinfo')).stdout).toMatch(
      /^Blockchain info: \{"height":1,"currentBlockHash":"[\w+/]{43}="\}\n$/,
    );
  });

  it('fetches from the orderer or the peer', async () => {
    await succeed(0, 'channel', 'fetch', 'oldest', 'a.block', '-c', 'mychannel', ...orderer());
    await succeed(0, 'channel', 'fetch', '0', '-c', 'mychannel');
    for (const name of ['a.block', 'mychannel_0.block']) {
      expect(decodeBlock(readFileSync(file(name))).header).toEqual(net.genesis.header);
    }
    expect(await failure(['channel', 'fetch', 'newest', '-c', 'other'])).toContain(
      "can't read the block: &{NOT_FOUND}",
    );
  });

  it('asks the peer if the orderer has no port', async () => {
    const args = ['channel', 'fetch', '+0', 'b.block', '-c', 'mychannel', '-o', 'localhost'];
    expect((await succeed(0, ...args)).stderr).toMatch(/-o has no effect.*Received block: 0/s);
  });

  it("judges the orderer's certificate at the time that --tlsHandshakeTimeShift gives", async () => {
    const fetch = ['channel', 'fetch', '0', '-c', 'mychannel', ...orderer()];
    await succeed(0, ...fetch, '--tlsHandshakeTimeShift', '1s');
    expect(await failure([...fetch, '--tlsHandshakeTimeShift', '72h'])).toMatch(
      /under --tlsHandshakeTimeShift.*not yet valid/,
    );
  });

  it("finds the orderer's TLS files beside core.yaml, or else in the current folder", async () => {
    mkdirSync(file('config'));
    copyFileSync(file('core.yaml'), file('config/core.yaml'));
    copyFileSync(net.orderer.files.ca, file('config/orderer-ca.pem'));
    copyFileSync(net.peers[0].files.cert, file('client.pem'));
    const fetch = ['channel', 'fetch', '0', '-c', 'mychannel', ...orderer()];
    const relative = ['--cafile', 'orderer-ca.pem', '--certfile', 'client.pem'];
    expect(await peer(0, [...fetch, ...relative], { FABRIC_CFG_PATH: 'config' })).toMatchObject({
      code: 0,
    });
  });
});

describe('peer lifecycle chaincode', () => {
  it('packages, installs and returns a package', async () => {
    await lifecycle(
      0,
      'package',
      'cc.tgz',
      '--path',
      'source',
      '--lang',
      'node',
      '--label',
      'cc_1',
    );
    packageId = (await lifecycle(0, 'calculatepackageid', 'cc.tgz')).trim();
    for (const seat of [0, 1] as const) {
      const { stderr } = await succeed(seat, 'lifecycle', 'chaincode', 'install', 'cc.tgz');
      expect(stderr).toContain(`Chaincode code package identifier: ${packageId}\n`);
    }
    expect(await lifecycle(0, 'queryinstalled')).toBe(
      `Installed chaincodes on peer:\nPackage ID: ${packageId}, Label: cc_1\n`,
    );
    await lifecycle(0, 'getinstalledpackage', '--package-id', packageId);
    expect(readFileSync(file(`${packageId}.tar.gz`))).toEqual(readFileSync(file('cc.tgz')));
  });

  it('approves, and shows who has and what differs', async () => {
    await lifecycle(0, 'approveformyorg', ...DEFINITION, '--package-id', packageId, ...orderer());
    const line = `sequence: 1, version: 1.10, init-required: true, package-id: ${packageId}, endorsement plugin: escc, validation plugin: vscc\n`;
    expect(await lifecycle(0, 'queryapproved', ...CHAINCODE)).toContain(`:\n${line}`);
    expect(await lifecycle(0, 'queryapproved', ...CHAINCODE, '--sequence=0x1')).toContain(line);
    expect(await lifecycle(0, 'queryapproved', '-C', 'mychannel')).toContain(`\nname: cc, ${line}`);
    expect(
      JSON.parse(await lifecycle(0, 'checkcommitreadiness', ...DEFINITION, '-O', 'json')),
    ).toEqual({
      approvals: { Org1MSP: true, Org2MSP: false },
    });
    expect(
      await lifecycle(0, 'checkcommitreadiness', ...DEFINITION, '-v', '2', '--inspect'),
    ).toContain('Org1MSP: false (mismatch: [EndorsementInfo])\n');
  });

  it('names the one peer that refuses', async () => {
    expect(
      await failure([
        'lifecycle',
        'chaincode',
        'commit',
        ...DEFINITION,
        ...orderer(),
        ...bothPeers(),
      ]),
    ).toMatch(
      new RegExp(`not agreed to by this org .Org2MSP.*at ${net.peers[1].endpoint.address}`),
    );
  });

  it('warns of a legacy code page in the collections', async () => {
    const args = ['lifecycle', 'chaincode', 'checkcommitreadiness', ...DEFINITION];
    expect((await succeed(0, ...args)).stderr).toMatch(/collections.json: line 1 .* not UTF-8/);
  });

  it("commits through the channel's own orderer", async () => {
    await lifecycle(
      1,
      'approveformyorg',
      ...DEFINITION,
      '--package-id',
      packageId,
      ...ordererTls(1),
    );
    await until(() => lifecycle(0, 'commit', ...DEFINITION, ...ordererTls(), ...bothPeers()));
    expect(await lifecycle(1, 'querycommitted', ...CHAINCODE)).toBe(
      "Committed chaincode definition for chaincode 'cc' on channel 'mychannel':\n" +
        'Version: 1.10, Sequence: 1, Endorsement Plugin: escc, Validation Plugin: vscc, Approvals: [Org1MSP: true, Org2MSP: true]\n',
    );
    expect(
      JSON.parse(await lifecycle(1, 'querycommitted', '-C', 'mychannel', '--output=json')),
    ).toMatchObject({
      chaincode_definitions: [
        {
          name: 'cc',
          init_required: true,
          collections: {
            config: [{ Payload: { StaticCollectionConfig: { maximum_peer_count: 1 } } }],
          },
        },
      ],
    });
  });
});

describe('peer chaincode', () => {
  const invoke = (...args: string[]) => [
    'chaincode',
    'invoke',
    ...args,
    ...orderer(),
    '--waitForEvent=1',
  ];
  const query = async (...args: string[]) =>
    (await succeed(0, 'chaincode', 'query', ...args)).stdout;

  it('invokes and queries', async () => {
    const { stdout, stderr } = await succeed(
      0,
      ...invoke(...call('put', 'k', 'é"'), '--isInit', ...bothPeers()),
    );
    expect(stdout).toBe('');
    expect(stderr.match(/committed with status \(VALID\)/g)).toHaveLength(2);
    expect(stderr).toContain('Chaincode invoke successful. result: status:200 payload:"é\\""\n');
    expect(await query(...call('get', 'k'))).toBe('é"\n');
    expect(await query(...call('get', 'k'), '--hex')).toBe('c3a922\n');
    const spaced = await succeed(0, 'chaincode', 'query', ...call('get', 'k'), '--hex', 'false');
    expect(spaced.stdout).toBe('c3a922\n');
    expect(spaced.stderr).toContain('write --name=false');
    expect(await query(...call('get', 'k'), '-r')).toBe('[195 169 34]\n');
    expect(await query(...call('secret'), '--transient', '{"secret":"aGk="}')).toBe('hi\n');
  });

  it('takes its peers from a connection profile', async () => {
    const [one, two] = net.peers;
    const peers = {
      one: { url: one.endpoint.address, tlsCACerts: { path: one.files.ca } },
      two: {
        url: `grpcs://${two.endpoint.address}`,
        tlsCACerts: { pem: two.org.tlsCa.certPem.toString() },
      },
    };
    const members = { one: { endorsingPeer: true }, two: { endorsingPeer: true }, idle: {} };
    writeFileSync(
      file('profile.json'),
      JSON.stringify({ peers, channels: { mychannel: { peers: members } } }),
    );
    const profile = ['--connectionProfile', 'profile.json'];
    expect((await succeed(0, ...invoke(...call('put', 'k', 'v'), ...profile))).stderr).toContain(
      `at ${two.endpoint.address}`,
    );
    expect(await lifecycle(1, 'queryinstalled', ...profile, '--targetPeer', 'two')).toContain(
      packageId,
    );
  });

  it('turns to its own peer if the profile is silent on the channel', async () => {
    writeFileSync(file('bare.json'), JSON.stringify({ peers: {} }));
    const args = ['chaincode', 'query', ...call('get', 'k'), '--connectionProfile', 'bare.json'];
    expect(await succeed(0, ...args)).toMatchObject({
      stdout: 'v\n',
      stderr: expect.stringContaining('--connectionProfile has no effect') as string,
    });
  });

  it('says why a transaction came to nothing', async () => {
    expect(await failure(invoke(...call('fail', 'no "way"')))).toBe(
      'Error: endorsement failure during invoke. response: status:500 message:"no \\"way\\""\n',
    );
    expect(await failure(invoke(...call('unsteady', 'clock'), ...bothPeers()))).toMatch(
      /ProposalResponsePayloads do not match: .* disagree on the write of key "clock" in cc/,
    );
    expect(await failure(invoke(...call('put', 'k', 'v')))).toContain(
      'Error: transaction invalidated with status (ENDORSEMENT_POLICY_FAILURE)',
    );
  });
});

describe('configuration updates', () => {
  it('gathers signatures in a file, and sends it', async () => {
    const edit = computeUpdate(net.config, (root) =>
      setValue(groupAt(root, 'Application'), 'ACLs', ACLs.encode({})),
    );
    const data = ConfigUpdateEnvelope.encode({ configUpdate: ConfigUpdate.encode(edit) });
    const unsigned = buildEnvelope(
      { type: HeaderType.CONFIG_UPDATE, channelId: 'mychannel' },
      data,
    );
    writeFileSync(file('update.tx'), Envelope.encode(unsigned));
    const update = ['channel', 'update', '-f', 'update.tx', ...orderer(), '-c'];
    expect(await failure([...update, 'other'])).toContain(
      'mismatched channel ID mychannel != other',
    );
    expect(await failure([...update, 'mychannel'])).toContain('got unexpected status: BAD_REQUEST');
    await succeed(1, 'channel', 'signconfigtx', '-f', 'update.tx');
    await succeed(0, ...update, 'mychannel');
    await until(async () => {
      const fetch = ['channel', 'fetch', 'config', 'config.block', '-c', 'mychannel'];
      expect((await succeed(0, ...fetch)).stderr).toMatch(/Retrieving last config block: \d+\n/);
      expect(
        ChannelConfig.fromBlock(decodeBlock(readFileSync(file('config.block')))).sequence,
      ).toBe(1n);
    });
  });
});

describe('peer snapshot', () => {
  const snapshot = (verb: string, ...more: string[]) => [
    'snapshot',
    verb,
    '-c',
    'mychannel',
    ...more,
  ];
  const pending = async () => (await succeed(0, ...snapshot('listpending'))).stdout;

  it('submits, lists and cancels requests, and the peer writes the snapshot', async () => {
    const { endpoint, files } = net.peers[0];
    const target = ['--peerAddress', endpoint.address, '--tlsRootCertFile', files.ca];
    for (const block of ['1000', '900', '0']) {
      const { stdout } = await succeed(0, ...snapshot('submitrequest', '-b', block, ...target));
      expect(stdout).toBe('Snapshot request submitted successfully\n');
    }
    await until(async () =>
      expect(await pending()).toBe('Successfully got pending snapshot requests: [900 1000]\n'),
    );
    expect(await failure(snapshot('submitrequest'))).toContain('snapshot already generated');
    await succeed(0, ...snapshot('cancelrequest', '-b', '900'));
    expect(await pending()).toContain('[1000]');
  });

  it('says what is wrong with a request', async () => {
    const { org, home } = net.peers[0];
    const member = { CORE_PEER_MSPCONFIGPATH: org.writeMspFolder(join(home, 'member'), org.peer) };
    expect(await failure(snapshot('listpending'), member)).toContain('with policy [Admins]');
    expect(await failure(snapshot('listpending', '-c', 'x'))).toContain('cannot find ledger');
    expect(await failure(snapshot('cancelrequest'))).toContain("'blockNumber' is empty");
    expect(await failure(['snapshot', 'listpending'])).toContain("'channelID' is empty");
    expect(
      await failure(snapshot('listpending', '--peerAddress', await vacantAddress())),
    ).toContain("'tlsRootCertFile' is empty");
  });
});

describe('mistakes', () => {
  it.each([
    ['channel create -c x', 'without -f, the channel is made from the profile'],
    ['channel joinbysnapshot', "'snapshotpath' is empty"],
    ['channel getinfo', 'Must supply channel ID'],
    ['channel list --bogus', 'unknown flag: --bogus'],
    ['channel list --tls=maybe', 'give true or false'],
    ['channel fetch latest -c x', 'fetch target illegal: latest'],
    ['channel signconfigtx -f genesis.block', 'Invalid channel create transaction'],
    ['chaincode query -n cc', "The required parameter 'channelID' is empty"],
    [
      'lifecycle chaincode install missing.tgz',
      "failed to read chaincode package at 'missing.tgz'",
    ],
    [
      'lifecycle chaincode calculatepackageid core.yaml',
      'could not parse as a chaincode install package',
    ],
    ['lifecycle chaincode commit -C c -n n -v 1 --sequence one', '"--sequence" flag'],
    [
      'lifecycle chaincode commit -C c -n n -v 1 --sequence 1 --signature-policy OR(',
      'invalid signature policy',
    ],
  ])('peer %s', async (line, phrase) => {
    expect(await failure(line.split(' '))).toContain(phrase);
  });

  it('says why a peer cannot be reached', async () => {
    expect(
      await failure(['channel', 'list'], { CORE_PEER_ADDRESS: await vacantAddress() }),
    ).toContain('connection refused');
    expect(
      await failure(['channel', 'list'], { CORE_PEER_TLS_SERVERHOSTOVERRIDE: 'elsewhere' }),
    ).toContain('elsewhere');
    expect(await failure(['chaincode', 'query', ...call('get'), ...bothPeers()])).toContain(
      'supports one peer',
    );
  });

  it('says that a TLS root without a peer address is not used', async () => {
    const args = ['lifecycle', 'chaincode', 'queryinstalled', '--tlsRootCertFiles', 'unused.pem'];
    expect((await succeed(0, ...args)).stderr).toContain('--tlsRootCertFiles has no effect');
  });

  it('warns of a mistyped variable', async () => {
    const { code, stderr } = await peer(0, ['channel', 'list'], { CORE_PEER_ADRESS: 'x' });
    expect([code, stderr]).toEqual([0, expect.stringContaining('CORE_PEER_ADDRESS')]);
  });

  it('prints help without reading any settings', async () => {
    const { code, stdout } = await peer(0, ['chaincode', 'invoke', '--help'], {
      FABRIC_CFG_PATH: file('absent'),
    });
    expect([code, stdout]).toEqual([0, expect.stringContaining('--waitForEventTimeout')]);
  });
});
