import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { writeMapping } from '../../../src/admin/governance/cluster/bft.js';
import { propose, review, signedBy } from '../../../src/admin/governance/proposal.js';
import { ChannelConfig } from '../../../src/channel/config.js';
import { bftFaults, bftQuorum } from '../../../src/channel/orderer.js';
import { proposeUpdate } from '../../../src/channel/update.js';
import { optionsOf } from '../../../src/orderer/consensus/bft/config/options.js';
import { checkBftConfig, checkBftUpdate } from '../../../src/orderer/consensus/bft/config/rules.js';
import { DEFAULT_BFT_OPTIONS } from '../../../src/admin/configtx/orderer-group.js';
import { blockHeaderHash, blockMetadata } from '../../../src/wire/block.js';
import type { Init } from '../../../src/wire/codec.js';
import { Block, BlockMetadataIndex, Envelope, Status } from '../../../src/wire/pb/common.js';
import { Config, ConfigGroup, ConfigPolicy, type Consenter } from '../../../src/wire/pb/config.js';
import { type Options, OptionsRotation } from '../../../src/wire/pb/smartbft.js';
import { type ChannelOptions, groupAt } from '../../support/channel.js';
import { adminOf } from '../../support/config-command.js';
import { temporaryFolder } from '../../support/folders.js';
import {
  batchSizeUpdate,
  channelWith,
  connect,
  launchOrderer,
  ordererOrg,
  org1,
  textsOf,
  transaction,
} from '../../support/orderer.js';
import { freePort } from '../../support/processes.js';
import { soon } from '../../support/raft.js';

const NODES = [1, 2, 3, 4, 5].map((id) => {
  const signer = ordererOrg.enroll('orderer', `orderer${id}`);
  const tls = ordererOrg.tls(`orderer${id}`);
  const consenter: Consenter = {
    id,
    host: '127.0.0.1',
    port: 7050 + id,
    mspId: ordererOrg.mspId,
    identity: signer.credential.certPem,
    clientTlsCert: tls.certPem,
    serverTlsCert: tls.certPem,
  };
  return { signer, tls, consenter };
});
const FOUR = NODES.slice(0, 4).map(({ consenter }) => consenter);
const IDENTITIES = FOUR.map(({ id, port }) => `127.0.0.1:${port}=id${id}.pem`);
const NEWCOMER = ['add-consenter', '127.0.0.1:7055', '--tlsCert', 'tls5.pem'];

function channelOf(consensus: NonNullable<ChannelOptions['orderer']>['consensus'], seats = FOUR) {
  const ordererEndpoints = seats.map(({ host, port }) => `${host}:${port}`);
  return channelWith({ capabilities: ['V3_0'], ordererEndpoints, orderer: { consensus } });
}

function bft(options: Init<Options> = {}, consenters = FOUR) {
  return channelOf({ type: 'BFT', consenters, options: { ...DEFAULT_BFT_OPTIONS, ...options } });
}

/** An update of the mapping that no verb would write. */
function remapping(config: ChannelConfig, consenters: Consenter[]) {
  const proposal = propose(config, (root) => {
    writeMapping(root, consenters);
    return [];
  });
  return signedBy(proposal?.transaction ?? Buffer.of(), [ordererOrg.admin]);
}

function workplace() {
  const dir = temporaryFolder();
  for (const { consenter } of NODES) {
    writeFileSync(join(dir, `id${consenter.id}.pem`), consenter.identity);
    writeFileSync(join(dir, `tls${consenter.id}.pem`), consenter.serverTlsCert);
  }
  writeFileSync(join(dir, 'foreign.pem'), org1.client.credential.certPem);
  return dir;
}

/** The orderers' admin, on a configuration that each change replaces. */
function offline({ config }: { config: ChannelConfig }) {
  const dir = workplace();
  const admin = adminOf(ordererOrg, dir, ['--block', 'config.pb', '-c', 'mychannel']);
  const keep = () => writeFileSync(join(dir, 'config.pb'), Config.encode(config.proto));
  keep();
  return {
    ...admin,
    dir,
    refuses: (...args: string[]) => admin.fails(...args, '--dry-run'),
    async apply(...args: string[]) {
      const file = `${config.sequence}.tx`;
      const stdout = await admin.does(...args, '--out', file);
      ({ config } = proposeUpdate(config, Envelope.decode(readFileSync(join(dir, file)))));
      keep();
      return { stdout, config, orderer: config.requireOrdererSupport() };
    },
  };
}

function acceptsBlockOf(config: ChannelConfig, ...ids: number[]) {
  const identities = NODES.filter(({ consenter }) => ids.includes(consenter.id)).map(({ signer }) =>
    config.msps.deserialize(signer.serialized),
  );
  return config.policy('/Channel/Orderer/BlockValidation')?.evaluate(identities).satisfied;
}

describe('the configuration of a BFT channel', () => {
  it('has quorums that share an honest consenter, and that the honest can form', () => {
    expect([1, 2, 3, 4, 5, 6, 7, 10].map(bftQuorum)).toEqual([1, 2, 2, 3, 4, 4, 5, 7]);
    for (let size = 1; size <= 100; size++) {
      expect(2 * bftQuorum(size) - size).toBeGreaterThan(bftFaults(size));
      expect(bftQuorum(size)).toBeLessThanOrEqual(size - bftFaults(size));
    }
  });

  it('takes its batches from BatchSize, and rotates only when told to', () => {
    const read = (options: Init<Options>) => optionsOf(bft(options).config.requireOrdererSupport());
    expect(read({ decisionsPerLeader: 3n })).toMatchObject({
      requestBatchMaxCount: 1,
      requestMaxBytes: 10 << 20,
      requestBatchMaxIntervalMs: 50,
      decisionsPerLeader: 0,
    });
    const leaderRotation = OptionsRotation.ROTATION_ON;
    expect(
      read({ leaderRotation, decisionsPerLeader: 3n, requestAutoRemoveTimeout: '9000h' }),
    ).toMatchObject({ decisionsPerLeader: 3, requestAutoRemoveTimeoutMs: 2 ** 31 - 1 });
  });

  it.each<[string, Init<Options>, Partial<Consenter>]>([
    ['RequestPoolSize should be greater than zero', { requestPoolSize: 0n }, {}],
    ['bad config metadata option CollectTimeout', { collectTimeout: '' }, {}],
    ['is bigger than RequestComplainTimeout', { requestForwardTimeout: '21s' }, {}],
    ['DecisionsPerLeader should be', { leaderRotation: OptionsRotation.ROTATION_ON }, {}],
    ['needs an ID greater than zero', {}, { id: 0 }],
    ['has the ID of consenter 1', {}, { id: 1 }],
    ['one node two votes', {}, { identity: FOUR[0]?.identity }],
    ['is no PEM certificate', {}, { clientTlsCert: Buffer.from('x') }],
  ])('is refused: %s', (reason, options, change) => {
    const consenters = FOUR.map((it) => (it.id === 4 ? { ...it, ...change } : it));
    expect(() => checkBftConfig(bft(options, consenters).config)).toThrow(reason);
  });

  it('is refused if one signature would do for a block', () => {
    const { config } = bft();
    checkBftConfig(config);
    const channelGroup = ConfigGroup.create(config.root);
    const { policies } = groupAt(channelGroup, 'Orderer');
    policies.set('BlockValidation', ConfigPolicy.create(policies.get('Writers') ?? {}));
    const weak = new ChannelConfig('mychannel', { ...config.proto, channelGroup });
    expect(() => checkBftConfig(weak)).toThrow('asks for 3 of the 4 consenters');
  });
});

describe('the verbs on a BFT channel', () => {
  it('keep the block policy a quorum of the consenters', async () => {
    const { apply } = offline(bft());
    const grown = await apply(...NEWCOMER, '--identity', 'id5.pem');
    expect(grown.stdout).toContain('A block will need 4 of the 5 consenters, so 1 may fail');
    expect(grown.orderer.consenters.at(-1)).toEqual(NODES[4]?.consenter);
    expect(acceptsBlockOf(grown.config, 1, 2, 3)).toBe(false);
    expect(acceptsBlockOf(grown.config, 1, 2, 3, 5)).toBe(true);

    const { config } = await apply('remove-consenter', '127.0.0.1:7051');
    expect(acceptsBlockOf(config, 1, 2, 3)).toBe(false);
    expect(acceptsBlockOf(config, 2, 3, 5)).toBe(true);
    expect(config.ordererEndpoints.map(({ address }) => address.slice(-1))).toEqual([...'2345']);

    const rotated = await apply('rotate-cert', '127.0.0.1:7052', '--identity', 'id1.pem');
    expect(rotated.stdout).toContain('The key is new');
    expect(acceptsBlockOf(rotated.config, 2, 3, 5)).toBe(false);
    expect(acceptsBlockOf(rotated.config, 1, 3, 5)).toBe(true);

    const renewed = await apply('rotate-cert', '127.0.0.1:7052', '--tlsCert', 'tls1.pem');
    expect(renewed.orderer.consenters[0]).toEqual({ ...FOUR[0], id: 2, port: 7052 });
  });

  it('set options, and say which settings do nothing', async () => {
    const { apply } = offline(bft());
    const changes = ['RequestPoolSize=9000', 'RequestMaxBytes=1 MB', 'BatchTimeout=1s'];
    const { stdout, orderer } = await apply('set', ...changes);
    expect(optionsOf(orderer)).toMatchObject({ requestPoolSize: 9000, requestMaxBytes: 1 << 20 });
    expect(stdout).toContain('BatchTimeout has no effect under BFT');
  });

  it.each([
    ['IncomingMessageBufferSize=9', "has no effect in ledgerd's orderers"],
    ['DecisionsPerLeader=9', 'has no effect unless LeaderRotation is on'],
  ])('say that %s does nothing', async (change, note) => {
    expect((await offline(bft()).apply('set', change)).stdout).toContain(note);
  });

  it.each<[string, (it: Consenter) => Consenter[]]>([
    ['two removed', (it) => (it.id > 2 ? [] : [it])],
    ['one replaced', (it) => [it.id === 4 ? { ...it, id: 5 } : it]],
    ['two with new keys', (it) => [it.id > 2 ? { ...it, id: 7 - it.id } : it]],
  ])("refuse %s at once, though a leader's block with that would pass", (_, change) => {
    const { config } = bft();
    const update = remapping(config, FOUR.flatMap(change));
    expect(() => review(config, update)).toThrow('more than one consenter at a time');
    checkBftUpdate(config, proposeUpdate(config, Envelope.decode(update)).config);
  });

  it.each([
    [NEWCOMER, 'needs its signing certificate'],
    [[...NEWCOMER, '--identity', 'foreign.pem'], 'no orderer organisation accepts'],
    [[...NEWCOMER, '--identity', 'id1.pem'], 'one node two votes'],
    [[...NEWCOMER, '--identity', 'id5.pem', '--consenterID', '2'], 'has the ID of consenter 2'],
    [[...NEWCOMER, '--identity', 'id5.pem', '--consenterID', '0'], 'a number from 1'],
    [['remove-consenter', '127.0.0.1:7051'], 'tolerates no faulty one'],
    [['rotate-cert', '127.0.0.1:7051', '--identity', 'foreign.pem'], 'does not count'],
    [['set', 'BlockValidation=ANY Writers'], 'block validation policy should be'],
    [['set', 'ViewChangeTimeout=1s'], 'is bigger than ViewChangeTimeout'],
    [['set', 'LeaderRotation=on', 'DecisionsPerLeader=2'], 'leader rotation must be turned off'],
    [['set', 'OrdererMSP/Endpoints=a:1,b:1'], 'fewer orderer endpoints than the quorum'],
    [['migrate-to-bft', ...IDENTITIES], 'only etcdraft migrates'],
  ])('stop at %j', async (args, reason) => {
    expect(await offline(bft()).refuses(...args)).toContain(reason);
  });

  it('warn of a change that leaves too few who have the ledger', async () => {
    const { refuses } = offline(bft({}, FOUR.slice(0, 1)));
    expect(await refuses(...NEWCOMER, '--identity', 'id5.pem')).toContain('only 1 stay');
  });
});

describe('migration from Raft', () => {
  it('needs maintenance mode and the same nodes, and has no way back', async () => {
    const raft = channelOf({ type: 'etcdraft', consenters: FOUR });
    const { apply, refuses, does, dir } = offline(raft);
    expect(await refuses(...NEWCOMER, '--identity', 'id5.pem')).toContain('are for BFT');
    expect(await refuses('migrate-to-bft', ...IDENTITIES)).toContain('not in maintenance mode');
    const paused = await apply('set', 'State=maintenance');
    writeFileSync(join(dir, 'raft.json'), await does('show', 'ConsensusType', '--json'));
    expect(await refuses('migrate-to-bft', ...IDENTITIES.slice(1))).toContain('127.0.0.1:7051=<');

    const { config, orderer } = await apply('migrate-to-bft', ...IDENTITIES);
    expect(orderer.consenters).toEqual(FOUR);
    expect(acceptsBlockOf(config, 1, 2)).toBe(false);
    expect(await refuses('set', 'ConsensusType=@raft.json')).toContain('transition not supported');

    const migrate = (consenters: Consenter[]) => () =>
      checkBftUpdate(paused.config, bft({}, consenters).config);
    expect(migrate(FOUR.slice(1))).toThrow('3 is not equal to the number of raft consenters: 4');
    expect(migrate(FOUR.map((it) => ({ ...it, host: 'b' })))).toThrow('No suitable BFT consenter');
  });

  it('keeps the ledger, and goes on with a quorum of signatures', async () => {
    const dir = workplace();
    writeFileSync(join(dir, 'ca.pem'), ordererOrg.tlsCa.certPem);
    const seats = [];
    for (const { signer, tls, consenter } of NODES.slice(0, 4)) {
      const [home, port] = [temporaryFolder(), await freePort()];
      writeFileSync(join(home, 'cert'), tls.certPem);
      writeFileSync(join(home, 'key'), tls.keyPem);
      const General = {
        ListenPort: port,
        LocalMSPDir: ordererOrg.writeMspFolder(join(home, 'own'), signer),
        TLS: { Enabled: true, Certificate: 'cert', PrivateKey: 'key' },
        Backoff: { BaseDelay: 20, MaxDelay: 100 },
      };
      seats.push({ ...consenter, port, start: () => launchOrderer({ General }, home) });
    }
    const options = { tickInterval: '100ms' };
    const { genesis } = channelOf({ type: 'etcdraft', consenters: seats, options }, seats);
    const addresses = seats.map(({ host, port }) => `${host}:${port}`);
    const clients = () => addresses.map((it) => connect(it, { roots: [ordererOrg.tlsCa.certPem] }));
    const flags = ['-c', 'mychannel', '-o', addresses[0] ?? '', '--tls', '--cafile', 'ca.pem'];
    const admin = adminOf(ordererOrg, dir, flags);
    const orderers = await Promise.all(seats.map(({ start }) => start()));
    await Promise.all(orderers.map((orderer) => orderer.join(genesis)));
    const [first] = clients();
    const accepted = { status: Status.SUCCESS, info: '' };
    await soon(async () => expect(await first?.broadcast(transaction('raft'))).toEqual([accepted]));
    await first?.block(1n);
    await soon(() => admin.does('set', 'State=maintenance'));
    await admin.does('migrate-to-bft', ...addresses.map((it, at) => `${it}=id${at + 1}.pem`));

    const [before = []] = await Promise.all(clients().map(({ blocks }) => blocks(0n, 3n)));
    const migrated = ChannelConfig.fromBlock(Block.create(before.at(-1) ?? {}));
    expect(await first?.broadcast(batchSizeUpdate(migrated, 2))).toEqual([
      { status: Status.SERVICE_UNAVAILABLE, info: expect.stringContaining('restart') as string },
    ]);
    await Promise.all(orderers.map((orderer) => orderer.stop()));
    await Promise.all(seats.map(({ start }) => start()));

    expect(await admin.does('set', 'State=normal')).toContain('in block 4');
    const after = clients();
    await Promise.all(after.map(({ block }) => block(4n)));
    const envelope = transaction('bft');
    await Promise.all(after.map(({ broadcast }) => broadcast(envelope)));
    const hashes = (blocks: typeof before) => blocks.map(({ header }) => blockHeaderHash(header));
    for (const client of after) {
      const blocks = await client.blocks(0n, 5n);
      expect(hashes(blocks.slice(0, 4))).toEqual(hashes(before));
      expect(blocks.filter((_, at) => at === 1 || at === 5).flatMap(textsOf)).toEqual([
        'raft',
        'bft',
      ]);
      for (const block of blocks.slice(4)) {
        const { signatures } = blockMetadata(block, BlockMetadataIndex.SIGNATURES);
        expect(signatures.length).toBeGreaterThanOrEqual(3);
      }
    }

    const resumed = ChannelConfig.fromBlock(Block.create((await after[0]?.block(4n)) ?? {}));
    const halved = remapping(resumed, resumed.requireOrdererSupport().consenters.slice(2));
    expect(await after[0]?.broadcast(Envelope.decode(halved))).toEqual([
      { status: Status.BAD_REQUEST, info: expect.stringContaining('at a time') as string },
    ]);
  }, 90_000);
});
