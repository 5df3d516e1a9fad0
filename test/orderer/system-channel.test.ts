import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { genesisBlock } from '../../src/admin/configtx/genesis.js';
import type { Profile } from '../../src/admin/configtx/profile.js';
import { joinChannel, listChannels, removeChannel } from '../../src/admin/participation.js';
import { channelCreationTransaction } from '../../src/admin/system-channel/transactions.js';
import { ChannelConfig } from '../../src/channel/config.js';
import { previewUpdate } from '../../src/channel/update.js';
import { Findings } from '../../src/checks/findings.js';
import { bootstrapFileOf } from '../../src/orderer/bootstrap-settings.js';
import { OrdererChecks } from '../../src/orderer/checks.js';
import { ordererSettings } from '../../src/orderer/settings.js';
import { proposeChannel } from '../../src/orderer/system-channel/template.js';
import { lastConfigIndex, openTransactionAt } from '../../src/wire/block.js';
import { buildEnvelope, openEnvelope } from '../../src/wire/envelope.js';
import { Block, Envelope, HeaderType, Status } from '../../src/wire/pb/common.js';
import { ConfigUpdate, ConfigUpdateEnvelope } from '../../src/wire/pb/config.js';
import { MSPConfig } from '../../src/wire/pb/msp.js';
import { BatchSize, ChannelRestrictions, ConsensusTypeState } from '../../src/wire/pb/orderer.js';
import { computeUpdate, groupAt, setValue, signUpdate } from '../support/channel.js';
import {
  batchSizeUpdate,
  channelWith,
  consensusUpdate,
  launchOrderer,
  ordererOrg,
  ordererUpdate,
  org1,
  org2,
  seek,
  stranger,
  transaction,
} from '../support/orderer.js';
import { createOrganization } from '../support/organizations.js';
import { raftChannel, RaftNode, raftUpdate, soon } from '../support/raft.js';
import { folderWith } from '../support/runtime.js';

const OK = { status: Status.SUCCESS, info: '' };
const refused = (info: string, status = Status.BAD_REQUEST) => [
  { status, info: expect.stringContaining(info) as string },
];

/** A system channel whose consortium, Traders, has the organisations of an application profile. */
function systemFor(wanted: Profile = channelWith().profile) {
  const { application, ...rest } = wanted;
  const profile = { ...rest, consortiums: { Traders: application?.organizations ?? [] } };
  const genesis = genesisBlock('system', profile);
  const request = (channelId: string, change: Partial<Profile> = {}, base?: Profile) => {
    const asked = { ...wanted, consortium: 'Traders', ...change };
    const { data } = openEnvelope(
      Envelope.decode(channelCreationTransaction(channelId, asked, base)),
    );
    return ConfigUpdate.decode(ConfigUpdateEnvelope.decode(data).configUpdate);
  };
  const creation = (channelId: string) => signUpdate(request(channelId), [org1.admin]);
  return { profile, genesis, config: ChannelConfig.fromBlock(genesis), request, creation };
}

function bootstrapFrom(block: Block) {
  const BootstrapFile = join(folderWith({ block: Block.encode(block) }), 'block');
  return { BootstrapMethod: 'file', BootstrapFile } as const;
}

async function launchSystem(wanted?: Profile) {
  const system = systemFor(wanted);
  const init = { General: bootstrapFrom(system.genesis) };
  return { ...system, init, ...(await launchOrderer(init)) };
}

type Client = Pick<Awaited<ReturnType<typeof launchOrderer>>, 'blocks'>;

async function blockOf({ blocks }: Client, channelId: string, position: bigint | 'newest') {
  const [block] = await blocks(position, position, { channelId, failIfNotReady: true });
  if (!block) throw new Error(`no block ${position} of ${channelId}`);
  return block;
}

async function latestConfigBlock(client: Client, channelId: string) {
  const newest = await blockOf(client, channelId, 'newest');
  return blockOf(client, channelId, lastConfigIndex(newest));
}

async function answer(reply: ReturnType<typeof listChannels>) {
  const { status, body } = await reply;
  return { code: status, ...(JSON.parse(body.toString() || '{}') as object) };
}

describe('creating a channel', () => {
  it("makes block 0 of the transaction in the system channel's block", async () => {
    const orderer = await launchSystem();
    expect(await orderer.broadcast(orderer.creation('mychannel'), transaction('a'))).toEqual([
      OK,
      OK,
    ]);

    const [record, genesis] = [await blockOf(orderer, 'system', 1n), await orderer.block(0n)];
    const { channelHeader, data } = openTransactionAt(record, 0);
    expect(channelHeader.type).toBe(HeaderType.ORDERER_TRANSACTION);
    expect(lastConfigIndex(record)).toBe(0n);
    expect(genesis.data.data).toEqual([data]);
    expect(genesis.metadata.metadata.map(({ length }) => length)).toEqual([0, 0, 0, 0, 0]);
    const config = ChannelConfig.fromBlock(genesis);
    expect(config).toMatchObject({ sequence: 1n, isSystemChannel: false });
    expect([...(config.application?.organizations.keys() ?? [])]).toEqual(['Org1MSP', 'Org2MSP']);
    expect(config.policy('/Channel/Application/ChannelCreationPolicy')).toBeUndefined();
    expect(await orderer.broadcast(orderer.creation('mychannel'))).toEqual(refused('at version 1'));
  });

  it('refuses what the consortium does not allow, and orders none of it', async () => {
    const { broadcast, request, creation, ...orderer } = await launchSystem();
    const { application } = channelWith({ orgs: [org1, stranger] }).profile;
    const byAdmin = (update: ConfigUpdate) => signUpdate(update, [org1.admin]);
    const header = { type: HeaderType.CONFIG_UPDATE, channelId: 'b' };
    const padded = (count: number, bytes: number) => {
      const signed = {
        configUpdate: Buffer.alloc(bytes),
        signatures: Array<object>(count).fill({}),
      };
      return buildEnvelope(header, ConfigUpdateEnvelope.encode(signed));
    };
    const empty = request('a');
    empty.writeSet?.groups.get('Application')?.groups.clear();
    const cases: [Envelope, string, Status?][] = [
      [signUpdate(request('a'), [org1.client]), 'not satisfied'],
      [signUpdate(request('a'), [stranger.admin]), 'not satisfied'],
      [byAdmin(request('a', { consortium: 'Other' })), 'Unknown consortium name: Other'],
      [byAdmin(request('a', application && { application })), 'StrangerMSP which is not in the'],
      [byAdmin(empty), 'no application group members'],
      [padded(1001, 1), 'more than 1000 signatures'],
      [padded(1000, 200_000), 'signatures cover more than'],
      [creation('Upper'), 'illegal characters'],
      [buildEnvelope(header, openEnvelope(creation('a')).data, org1.admin), 'mismatched channel'],
      [buildEnvelope(header, Buffer.of(0xff), org1.admin), 'Failing initial channel config'],
      [batchSizeUpdate(channelWith().config, 5), 'no channel of that name'],
      [transaction('a'), 'channel does not exist', Status.NOT_FOUND],
      [
        buildEnvelope(
          { type: HeaderType.ORDERER_TRANSACTION, channelId: 'system' },
          Buffer.of(),
          ordererOrg.orderer,
        ),
        'cannot be processed directly',
      ],
    ];
    for (const [envelope, info, status] of cases) {
      expect(await broadcast(envelope)).toEqual(refused(info, status));
    }
    expect(orderer.channelIds()).toEqual(['system']);
    expect((await blockOf(orderer, 'system', 'newest')).header.number).toBe(0n);
  });

  it('keeps to MaxChannels and to one channel a name, however requests race', async () => {
    const { broadcast, creation, config, channelIds } = await launchSystem();
    const limit = ChannelRestrictions.encode({ maxCount: 2n });
    expect(await broadcast(ordererUpdate(config, 'ChannelRestrictions', limit))).toEqual([OK]);
    const race = async (...names: string[]) => {
      const answers = await Promise.all(names.map((name) => broadcast(creation(name))));
      return answers.flat().filter(({ status }) => status !== Status.SUCCESS);
    };
    expect(await race('a', 'a', 'a')).toHaveLength(2);
    expect(await race('b', 'c')).toEqual(refused('exceed maximimum number of channels: 2'));
    expect(channelIds()).toHaveLength(3);
  });

  it.each([
    [['V2_0'], 0n],
    [[], 1n],
  ])('under orderer capabilities %j, starts a changed value at version %d', (names, version) => {
    // Without capabilities, an MSP knows its admins only by their certificates.
    const org = createOrganization('OldMSP', { nodeOUs: false });
    const { profile } = channelWith({
      orgs: [org],
      ordererOrg: org,
      capabilities: names,
      ordererEndpoints: [],
      orderer: { capabilities: names, addresses: ['127.0.0.1:7050'] },
      application: { capabilities: names },
    });
    const system = systemFor(profile);
    const size = BatchSize.encode({
      maxMessageCount: 7,
      absoluteMaxBytes: 9,
      preferredMaxBytes: 9,
    });
    const update = computeUpdate(system.config, (root) =>
      setValue(groupAt(root, 'Orderer'), 'BatchSize', size),
    );
    const request = openEnvelope(signUpdate(system.request('mychannel'), [org.admin]));
    const { config } = proposeChannel(previewUpdate(system.config, update), request);
    expect(config.orderer?.batchSize.maxMessageCount).toBe(7);
    expect(groupAt(config.root, 'Orderer').values.get('BatchSize')?.version).toBe(version);
    expect(config.ordererEndpoints).toMatchObject([{ address: '127.0.0.1:7050' }]);
  });

  it('lets anyone create a channel in a consortium without members, as Fabric does', () => {
    const { profile, request } = systemFor();
    const empty = genesisBlock('system', { ...profile, consortiums: { Traders: [] } });
    const update = request('a');
    for (const set of [update.readSet, update.writeSet]) {
      set?.groups.get('Application')?.groups.clear();
    }
    const asked = openEnvelope(signUpdate(update, [stranger.client]));
    expect(proposeChannel(ChannelConfig.fromBlock(empty), asked).config.channelId).toBe('a');
  });

  it('waits for the end of maintenance', async () => {
    const { broadcast, creation, config } = await launchSystem();
    const update = consensusUpdate(config, { state: ConsensusTypeState.STATE_MAINTENANCE });
    expect(await broadcast(update)).toEqual([OK]);
    expect(await broadcast(creation('a'))).toEqual(
      refused('maintenance', Status.SERVICE_UNAVAILABLE),
    );
  });

  it("lets no update change a consortium member's MSP ID", () => {
    const { config } = systemFor();
    const update = computeUpdate(config, (root) => {
      const member = groupAt(root, 'Consortiums', 'Traders', org2.mspId);
      setValue(member, 'MSP', MSPConfig.encode(stranger.mspConfig));
    });
    expect(() => previewUpdate(config, update)).toThrow('consortium Traders org Org2MSP attempted');
  });
});

describe('a restart', () => {
  it('finishes a creation that was cut short, but does not begin a lost channel again', async () => {
    const first = await launchSystem();
    await first.broadcast(first.creation('lost'), first.creation('mychannel'));
    const genesis = await first.block(0n);
    await first.stop();
    const chains = join(first.dir, 'data', 'chains');
    for (const name of ['lost', 'mychannel']) rmSync(join(chains, name), { recursive: true });
    writeFileSync(join(chains, 'system', 'created-below'), '2');

    // The ledger alone says that there is a system channel.
    const second = await launchOrderer({}, first.dir);
    expect(await soon(() => second.block(0n))).toEqual(genesis);
    expect(second.channelIds()).toEqual(['mychannel', 'system']);
    expect(await second.broadcast(transaction('a'), first.creation('next'))).toEqual([OK, OK]);
  });

  it('makes a channel that the disk would not take, once it does', async () => {
    const { broadcast, creation, dir, lines, ...orderer } = await launchSystem();
    const obstacle = join(dir, 'data', 'chains', 'mychannel');
    writeFileSync(obstacle, '');
    const answered = broadcast(creation('mychannel'));
    await soon(() => expect(lines.join('')).toContain('Cannot create the channel'));
    expect(await broadcast(transaction('a'))).toEqual(
      refused('not served here yet', Status.SERVICE_UNAVAILABLE),
    );
    rmSync(obstacle);
    expect(await answered).toEqual([OK]);
    await soon(() => orderer.block(0n));
  });

  it('reads the bootstrap file only without channels, and the doctor says what is wrong with it', async () => {
    const { init, dir, stop } = await launchSystem();
    await stop();
    writeFileSync(init.General.BootstrapFile, Block.encode(channelWith().genesis));
    expect((await launchOrderer(init, dir)).channelIds()).toEqual(['system']);

    const empty = folderWith();
    await expect(launchOrderer(init, empty)).rejects.toThrow(
      /General.BootstrapFile.*lacks Consortiums/,
    );
    expect(readdirSync(join(empty, 'data', 'chains'))).toEqual([]);
    const findings = new Findings();
    const settings = ordererSettings({ ...init, FileLedger: { Location: 'data' } }, empty);
    await new OrdererChecks(settings).run(findings, []);
    expect(findings.problems().find(({ check }) => check === 'channel')).toMatchObject({
      file: init.General.BootstrapFile,
      remedy: expect.stringContaining('set General.BootstrapMethod to none') as string,
    });
  });
});

describe('with no bootstrap method', () => {
  it.each(['BootstrapFile', 'GenesisFile'])('starts from a system block in %s', async (key) => {
    const { genesis, creation } = systemFor();
    const General = { [key]: bootstrapFrom(genesis).BootstrapFile };
    const { broadcast, lines } = await launchOrderer({ General });
    expect(await broadcast(creation('a'))).toEqual([OK]);
    expect(lines.join('')).not.toContain(`General.${key}`);
    const declined = await launchOrderer({ General: { ...General, BootstrapMethod: 'none' } });
    expect(declined.channelIds()).toEqual([]);
  });

  it('passes over any other file, and says so', () => {
    const dir = folderWith({ text: 'no block', app: Block.encode(channelWith().genesis) });
    for (const BootstrapFile of ['text', 'app', 'absent', '.']) {
      const settings = ordererSettings({ General: { BootstrapFile } }, dir);
      expect(bootstrapFileOf(settings)).toBeUndefined();
      expect(settings.report.ignored).toEqual(['General.BootstrapFile']);
    }
  });
});

describe('the doctor', () => {
  it("passes over other organisations' channels only beside a system channel", async () => {
    const dir = folderWith();
    const LocalMSPDir = ordererOrg.writeMspFolder(join(dir, 'msp'), ordererOrg.orderer);
    const General = { LocalMSPDir, LocalMSPID: ordererOrg.mspId };
    const checks = new OrdererChecks(
      ordererSettings({ General, FileLedger: { Location: 'data' } }, dir),
    );
    const problems = async (...configs: ChannelConfig[]) => {
      const findings = new Findings();
      await checks.run(
        findings,
        configs.map((config) => ({ config, file: 'ledger' })),
      );
      return findings.problems().filter(({ check }) => check === 'channel');
    };
    const foreign = channelWith({ ordererOrg: stranger }).config;
    expect(await problems(foreign)).toHaveLength(1);
    expect(await problems(systemFor().config, foreign)).toEqual([]);
  });
});

describe('the participation API', () => {
  it('joins a system channel only first, and then leaves the rest to it', async () => {
    const orderer = await launchOrderer();
    const admin = { address: orderer.adminAddress };
    const { genesis, creation } = systemFor();
    const [system, other] = [Block.encode(genesis), Block.encode(channelWith().genesis)];
    await joinChannel(admin, other);
    expect(await answer(joinChannel(admin, system))).toEqual({
      code: 403,
      error: 'cannot join: application channels already exist',
    });
    await removeChannel(admin, 'mychannel');
    expect(await answer(joinChannel(admin, system))).toMatchObject({ code: 201, status: 'active' });
    expect(await orderer.broadcast(creation('a'))).toEqual([OK]);

    expect(await answer(listChannels(admin))).toMatchObject({
      systemChannel: { name: 'system', url: '/participation/v1/channels/system' },
      channels: [{ name: 'a' }],
    });
    const overseen = (verb: string) => ({
      code: 405,
      error: `cannot ${verb}: system channel exists`,
    });
    expect(await answer(joinChannel(admin, other))).toEqual(overseen('join'));
    expect(await answer(removeChannel(admin, 'a'))).toEqual(overseen('remove'));
    expect(await answer(removeChannel(admin, 'system'))).toMatchObject({
      code: 400,
      error: expect.stringContaining('cannot remove solo system channel: system') as string,
    });
  });
});

/** Eight chains share this process, so their heartbeats are few. */
const CALM = { tickInterval: '100ms' };

class SystemNode extends RaftNode {
  bootstrap = {};

  override identity() {
    const Cluster = { ReplicationRetryTimeout: 50, ReplicationBackgroundRefreshInterval: 1000 };
    return { ...this.bootstrap, Cluster };
  }

  get admin() {
    return { address: this.orderer.adminAddress };
  }

  startFrom(block: Block) {
    this.bootstrap = bootstrapFrom(block);
    return this.start();
  }

  reaches(channelId: string, info: object) {
    return vi.waitFor(
      async () => {
        const found = await answer(listChannels(this.admin, channelId));
        expect(found, JSON.stringify(found)).toMatchObject(info);
      },
      { timeout: 30_000, interval: 200 },
    );
  }
}

describe('under Raft', () => {
  it('takes in a later orderer, which copies only its own channels, and can be removed', async () => {
    const node = async () => new SystemNode((await RaftNode.create()).port);
    const [first, second, late] = [await node(), await node(), await node()];
    const founders = [first.consenter, second.consenter];
    const system = systemFor(raftChannel(founders, CALM).profile);
    const among = (channelId: string, ...nodes: SystemNode[]) => {
      const { consensus } = raftChannel(
        nodes.map(({ consenter }) => consenter),
        CALM,
      ).profile.orderer;
      const orderer = { ...system.profile.orderer, ...(consensus && { consensus }) };
      const update = system.request(channelId, { orderer }, system.profile);
      return signUpdate(update, [org1.admin, ordererOrg.admin]);
    };
    const tracked = { consensusRelation: 'config-tracker', status: 'inactive', height: 1 };
    const active = { consensusRelation: 'consenter', status: 'active' };
    await Promise.all([first, second].map((it) => it.startFrom(system.genesis)));

    await first.submit(system.creation('mychannel'));
    await second.submit(among('private', first));
    expect(await first.client.broadcast(among('wide', first, late))).toEqual(
      refused('not part of system consenter set'),
    );
    await second.write('before');
    await first.submit(transaction('secret', org1.client, 'private'));
    await second.reaches('private', tracked);
    expect(await second.client.broadcast(transaction('a', org1.client, 'private'))).toEqual(
      refused('channel private is not serviced by me', Status.SERVICE_UNAVAILABLE),
    );
    expect(await second.client.deliver(seek(0n, 0n, { channelId: 'private' }))).toEqual([
      'SERVICE_UNAVAILABLE',
    ]);
    expect(await second.client.block(0n)).toEqual(await first.client.block(0n));

    const consenters = [...founders, late.consenter];
    await soon(async () => {
      expect(await first.client.broadcast(raftUpdate(system.config, { consenters }))).toEqual([OK]);
    });
    await first.reaches('system', { height: 4 });
    await late.startFrom(await latestConfigBlock(first.client, 'system'));
    await late.reaches('system', { ...active, height: 4 });
    await late.reaches('mychannel', tracked);
    await first.changeConsenters(() => consenters);
    await late.reaches('mychannel', active);
    await late.write('after');
    await late.holds('before');

    // Without its disk, it finds the channels that it began with, and joins each as it is by now.
    await second.stop();
    second.dir = folderWith();
    await second.startFrom(await latestConfigBlock(first.client, 'system'));
    await second.reaches('mychannel', active);
    await second.holds('before', 'after');
    expect(second.log).toContain('Onboarding up to block 2');

    expect(await answer(removeChannel(late.admin, 'system'))).toEqual({ code: 204 });
    await late.write('removed');
    await late.stop();
    await late.start();
    expect(await answer(listChannels(late.admin))).toMatchObject({
      systemChannel: null,
      channels: [{ name: 'mychannel' }],
    });
    const own = channelWith({ channelId: 'own' }).genesis;
    expect(await answer(joinChannel(late.admin, Block.encode(own)))).toMatchObject({ code: 201 });
  }, 120_000);
});
