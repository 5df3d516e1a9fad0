// System channels, and the way from Fabric 1.x: each update is applied as an orderer would apply it.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { genesisBlock } from '../../../src/admin/configtx/genesis.js';
import type { Profile } from '../../../src/admin/configtx/profile.js';
import {
  APPLICATION_POLICIES,
  CHANNEL_POLICIES,
  ordererOrganizationPolicies,
} from '../../../src/admin/configtx/standard-policies.js';
import { channelCreationTransaction } from '../../../src/admin/system-channel/transactions.js';
import { ChannelConfig } from '../../../src/channel/config.js';
import { proposeUpdate } from '../../../src/channel/update.js';
import { Envelope } from '../../../src/wire/pb/common.js';
import { Config } from '../../../src/wire/pb/config.js';
import { createChannel, organizationProfile } from '../../support/channel.js';
import { adminOf } from '../../support/config-command.js';
import { temporaryFolder } from '../../support/folders.js';
import { createOrganization, type TestOrganization } from '../../support/organizations.js';

const org1 = createOrganization('Org1MSP');
const org2 = createOrganization('Org2MSP');
const ordererOrg = createOrganization('OrdererMSP');

/** Nothing dials these. */
const [A, B, BROKER] = await Promise.all([heldAddress(), heldAddress(), heldAddress()]);

async function heldAddress(): Promise<string> {
  const server = createServer();
  afterAll(() => void server.close());
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  return `localhost:${(server.address() as AddressInfo).port}`;
}

function oldOrganization(org: TestOrganization) {
  return { ...organizationProfile(org), policies: ordererOrganizationPolicies(org.mspId) };
}

const { profile: modern } = createChannel({
  orgs: [org1, org2],
  ordererOrg,
  ordererEndpoints: [A],
});
const OLD: Profile = {
  capabilities: ['V1_4_3'],
  policies: CHANNEL_POLICIES,
  orderer: {
    ...modern.orderer,
    capabilities: ['V1_1'],
    consensus: { type: 'kafka', brokers: [BROKER] },
    addresses: [A, B],
    organizations: [oldOrganization(ordererOrg)],
  },
  application: {
    capabilities: ['V1_3'],
    policies: CHANNEL_POLICIES,
    organizations: [org1, org2].map(oldOrganization),
  },
};
const SYSTEM: Profile = {
  ...modern,
  orderer: { ...modern.orderer, maxChannels: 5n },
  application: undefined,
  consortiums: { Traders: [organizationProfile(org1)] },
};

function setUp(profile: Profile) {
  const dir = temporaryFolder();
  const write = (name: string, content: Buffer) => writeFileSync(join(dir, name), content);
  const state = { config: ChannelConfig.fromBlock(genesisBlock('ch', profile)) };
  write('config.pb', Config.encode(state.config.proto));
  for (const name of ['a', 'b']) write(`${name}.crt`, ordererOrg.tls(name).certPem);
  write('foreign.crt', org1.tls().certPem);
  const as = (org: TestOrganization) => adminOf(org, dir, ['--block', 'config.pb', '-c', 'ch']);
  const [one, two, orderer] = [as(org1), as(org2), as(ordererOrg)];
  const apply = async (...args: string[]) => {
    const stdout = await orderer.does(...args, '--out', 'next.tx');
    state.config = proposeUpdate(
      state.config,
      Envelope.decode(readFileSync(join(dir, 'next.tx'))),
    ).config;
    write('config.pb', Config.encode(state.config.proto));
    rmSync(join(dir, 'next.tx'));
    return stdout;
  };
  const refuses = (...args: string[]) => orderer.fails(...args, '--dry-run');
  return { state, dir, write, one, two, orderer, apply, refuses };
}

describe('a system channel', () => {
  it('shows its consortiums and its limit, with no warning', async () => {
    const text = await setUp(SYSTEM).orderer.does('show');
    expect(text).toMatch(/ChannelRestrictions +5\n/);
    expect(text).toMatch(/\/Channel\/Consortiums\/Traders\n +ChannelCreationPolicy +ANY Admins\n/);
    expect(text).toContain('/Channel/Consortiums/Traders/Org1MSP');
    expect(text).not.toContain('Warning');
  });

  it('changes consortiums, their members and their policy, as the orderer admin alone', async () => {
    const { apply, refuses, state, two, orderer } = setUp(SYSTEM);
    const members = (name: string) => [
      ...(state.config.consortiums?.get(name)?.organizations.keys() ?? []),
    ];
    const org = ['add-org', two.dir, '--id', 'Org2MSP'];
    expect(await apply(...org)).toContain('Those that exist each need an add-org');
    expect(members('Traders')).toEqual(['Org1MSP', 'Org2MSP']);
    expect(await apply('set', 'ChannelCreationPolicy=ALL Admins')).toContain(
      '- ANY Admins\n  + ALL Admins',
    );
    await apply('add-consortium', 'Banks');
    expect(await refuses(...org)).toContain('with --consortium');
    await apply(...org, '--consortium', 'Banks');
    expect(await refuses('remove-org', 'Org2MSP')).toContain('twice');
    await apply('remove-org', 'Org2MSP', '--consortium', 'Traders');
    expect([members('Traders'), members('Banks')]).toEqual([['Org1MSP'], ['Org2MSP']]);
    await apply('remove-consortium', 'Banks');
    expect([...(state.config.consortiums?.keys() ?? [])]).toEqual(['Traders']);
    expect(await orderer.does('plan')).toContain('osnadmin channel remove --channelID ch');
  });

  it.each([
    ['add-consortium Traders', 'already'],
    ['add-consortium a/b', 'illegal characters'],
    ['remove-consortium Trader', 'choose from Traders'],
    ['remove-org Org1MSP --consortium Trader', 'choose from Traders'],
    ['remove-org Org1MSP --consortium Traders --section orderer', 'not both'],
    ['upgrade-capabilities application', 'no application section'],
  ])('refuses %s', async (line, message) => {
    expect(await setUp(SYSTEM).refuses(...line.split(' '))).toContain(message);
  });

  it('takes the creation policy field by field, and warns of its loss', async () => {
    const { apply, orderer } = setUp(SYSTEM);
    await apply('set', 'ChannelCreationPolicy/Value/Rule=ALL');
    expect(await orderer.does('show', 'ChannelCreationPolicy')).toBe('ALL Admins\n');
    expect(await orderer.does('show', 'ChannelCreationPolicy/Value')).toMatch(/SubPolicy +Admins/);
    expect(await apply('set', '--unset', 'ChannelCreationPolicy')).toContain(
      'can create no channel',
    );
  });

  it('removes an organisation from its section before any consortium', async () => {
    const organizations = [...modern.orderer.organizations, organizationProfile(org1)];
    const { orderer } = setUp({ ...SYSTEM, orderer: { ...modern.orderer, organizations } });
    const text = await orderer.does('remove-org', 'Org1MSP', '--dry-run');
    expect(text).toContain('/Channel/Orderer/Org1MSP');
    expect(text).not.toContain('Traders');
  });

  it('points a creation transaction to the commands that take it', async () => {
    const { write, one } = setUp(SYSTEM);
    write('create.tx', channelCreationTransaction('new', { ...modern, consortium: 'Traders' }));
    expect(await one.fails('sign', 'create.tx')).toContain('"peer channel create"');
  });
});

describe('a channel of Fabric 1.x', () => {
  it('follows its plan to the end', async () => {
    const { apply, state, one, two, orderer } = setUp(OLD);
    const verbs = (await orderer.does('plan')).match(/(?<=ledgerd channel config ).*/g) ?? [];
    expect(verbs).toHaveLength(7);
    for (const [index, verb] of verbs.entries()) {
      expect(await orderer.does('plan')).toContain(
        `\n     ledgerd channel config ${verb}\n${index < 6 ? '2.' : ''}`,
      );
      const line = verb
        .replace('<host:port>,...', `${A},${B}`)
        .replace('<host:port>=<TLS certificate>...', `${A}=a.crt ${B}=b.crt`);
      const others = /upgrade-capabilities (channel|application)/.test(line)
        ? [one.cosigner, two.cosigner]
        : [];
      await apply(...line.split(' '), ...others);
    }
    expect(await orderer.does('plan')).toBe('Nothing is left to do.\n');
    expect(await orderer.does('show')).not.toContain('Warning');
    expect(await orderer.does('show', 'Org2MSP/Endorsement')).toBe("OR('Org2MSP.peer')\n");
    expect(state.config.orderer).toMatchObject({ consensusType: 'etcdraft', consensusState: 0 });
    expect(state.config.application?.capabilities.names).toEqual(['V2_0']);
  });

  it('never lowers a capability by upgrading, and adds the policies later if need be', async () => {
    const { apply, refuses, one, two, orderer } = setUp(OLD);
    const upgrade = ['upgrade-capabilities', 'application', one.cosigner, two.cosigner];
    expect(await orderer.does(...upgrade, '--to', 'V1_2')).toContain('Nothing to change');
    expect(await refuses(...upgrade, '--keepPolicies')).toContain('Endorsement does not exist');
    await apply(...upgrade, '--keepPolicies', '--force');
    expect(await apply(...upgrade)).toContain('LifecycleEndorsement\n  + MAJORITY Endorsement');
    expect(await refuses('set', 'Application/Capabilities=V1_4_2')).toContain(
      'no chaincode that _lifecycle defined',
    );
  });

  it.each([
    ['maintenance on', 'upgrade-capabilities orderer'],
    ['maintenance yes', 'on or off'],
    [`migrate-to-raft ${A}=a.crt`, 'run "maintenance on" first'],
    [`migrate-to-raft ${A}`, 'write <host:port>=<PEM file>'],
    ['upgrade-capabilities orderer --to V2_5', 'V2_5 is required but not supported'],
    ['upgrade-capabilities orderer --to latest', 'not a version'],
    ['add-consortium Traders', 'only a system channel'],
  ])('refuses mistake %#', async (line, message) => {
    expect(await setUp(OLD).refuses(...line.split(' '))).toContain(message);
  });

  it.each([
    [`KafkaBrokers=${B}`, 'no Kafka broker stays'],
    ['KafkaBrokers=', 'the channel lists no Kafka broker'],
    ['Application/Capabilities=V2_0', '/Channel/Application/Endorsement does not exist'],
  ])('warns of change %#, but sets and signs it without --force', async (assignment, warning) => {
    const { orderer, one } = setUp(OLD);
    expect(await orderer.does('set', assignment, '--out', 'it.tx')).toContain(
      `Warning: ${warning}`,
    );
    expect(await one.does('sign', 'it.tx')).toContain(`Warning: ${warning}`);
  });

  it("adds the organisations' Endorsement where only the application has its own", async () => {
    const organizations = [org1, org2].map(oldOrganization);
    const application = { capabilities: ['V1_3'], policies: APPLICATION_POLICIES, organizations };
    const { apply, one, two, orderer } = setUp({ ...OLD, application });
    await apply('upgrade-capabilities', 'application', one.cosigner, two.cosigner);
    expect(await orderer.does('show')).not.toContain('Warning');
  });

  it('checks the consenters that solo gives way to', async () => {
    const { apply, refuses } = setUp(modern);
    await apply('maintenance', 'on');
    expect(await refuses('migrate-to-raft', `${A}=foreign.crt`)).toContain(
      "no orderer organisation's TLS CA",
    );
    expect(await refuses('migrate-to-raft', `${A}=a.crt`, `${A}=b.crt`)).toContain('named twice');
    expect(await refuses('migrate-to-raft', `${A}=a.crt`, `${B}=a.crt`)).toContain(
      'duplicate consenter',
    );
    expect(await refuses('migrate-to-raft', `${A}=a.crt`, `${B}=b.crt`)).toContain(
      'only the solo orderer has the ledger',
    );
    expect(await apply('migrate-to-raft', `${A}=a.crt,b.crt`)).toMatch(/with a .*, client b /);
    expect(await refuses('migrate-to-raft', `${A}=a.crt`)).toContain('this channel has etcdraft');
  });
});
