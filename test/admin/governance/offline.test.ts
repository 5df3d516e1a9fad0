// The commands on a config block, with no node running.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { inspectOrganization } from '../../../src/admin/configtx/inspect.js';
import { summarize } from '../../../src/admin/governance/summary.js';
import { ordererOrganizationPolicies } from '../../../src/admin/configtx/standard-policies.js';
import { proposeUpdate } from '../../../src/channel/update.js';
import { issueTlsCredential } from '../../../src/crypto/issuer.js';
import { Block, Envelope } from '../../../src/wire/pb/common.js';
import { OrdererAddresses } from '../../../src/wire/pb/config.js';
import { FabricMSPConfig, MSPConfig } from '../../../src/wire/pb/msp.js';
import {
  type ChannelOptions,
  computeUpdate,
  createChannel,
  groupAt,
  organizationProfile,
  setValue,
  signUpdate,
} from '../../support/channel.js';
import { adminOf } from '../../support/config-command.js';
import { issueCrl } from '../../support/crl.js';
import { temporaryFolder } from '../../support/folders.js';
import { createCa, createOrganization, nodeUnits } from '../../support/organizations.js';

const org1 = createOrganization('Org1MSP');
const org2 = createOrganization('Org2MSP');
const org3 = createOrganization('Org3MSP');
const ordererOrg = createOrganization('OrdererMSP');
const ENDPOINTS = ['localhost:7050', 'localhost:8050'];

function raftOn(...ports: number[]): ChannelOptions['orderer'] {
  const consenters = ports.map((port) => {
    const { certPem } = ordererOrg.tls();
    return { host: 'localhost', port, clientTlsCert: certPem, serverTlsCert: certPem };
  });
  return { consensus: { type: 'etcdraft', consenters } };
}

function setUp(options: ChannelOptions = {}) {
  const dir = temporaryFolder();
  const base = { orgs: [org1, org2], ordererOrg, ordererEndpoints: ENDPOINTS };
  const channel = createChannel({ ...base, orderer: raftOn(7050, 8050), ...options });
  const write = (name: string, content: Buffer | string) => writeFileSync(join(dir, name), content);
  write('config.block', Block.encode(channel.genesis));
  write('new.crt', ordererOrg.tls('new').certPem);
  const as = (org: typeof org1) => adminOf(org, dir, ['--block', 'config.block']);
  const [one, two, orderer] = [as(org1), as(org2), as(ordererOrg)];
  /** What an orderer makes of the change, signed by everyone. */
  const apply = async (...args: string[]) => {
    const stdout = await one.does(...args, two.cosigner, orderer.cosigner, '--out', 'applied.tx');
    const envelope = Envelope.decode(readFileSync(join(dir, 'applied.tx')));
    return { stdout, next: proposeUpdate(channel.config, envelope).config };
  };
  return { ...channel, dir, write, one, two, orderer, apply };
}

describe('show', () => {
  it('summarises the channel', async () => {
    const text = await setUp().one.does('show');
    expect(text).toMatch(/BatchSize\/AbsoluteMaxBytes +10 MB/);
    expect(text).toMatch(/Consenters +localhost:7050 with node\.orderer\.example\.com \(expires/);
    expect(text).toMatch(/Writers +OR\('Org2MSP\.admin', 'Org2MSP\.client'\)/);
    expect(text).toMatch(/Capabilities +V2_5/);
    expect(text).toMatch(/Next certificate expiry: .* consenter localhost:7050/);
    expect(text).not.toMatch(/Warning|ModPolicy/);
  });

  it('warns of certificates that run out', () => {
    const { config } = setUp();
    const at = (time: string) => summarize(config, new Date(time)).warnings.join('\n');
    expect(at('2099-12-22')).toMatch(/a CA of Org1MSP.* expires in 10 days/);
    expect(at('2099-12-22')).toMatch(/consenter localhost:8050.* has expired/);
  });

  it.each([
    ['batchtimeout', '2s'],
    ['/Channel/Orderer/BatchSize/max_message_count', '500'],
    ['Admins', 'MAJORITY Admins'],
    ['Org1MSP/Policies/Admins', "OR('Org1MSP.admin')"],
    ['Endpoints', ENDPOINTS.join('\n')],
    ['BatchSize/ModPolicy', 'Admins'],
    ['State', 'normal'],
  ])('prints %s bare', async (path, text) => {
    expect(await setUp().one.does('show', path)).toBe(`${text}\n`);
  });

  it('prints JSON that set, diff and --block take back', async () => {
    const { one, write } = setUp();
    const size = JSON.parse(await one.does('show', 'BatchSize', '--json'));
    write('size.json', JSON.stringify({ ...size, max_message_count: 7 }));
    expect(await one.does('set', 'BatchSize=@size.json', '--dry-run')).toContain('- 500\n  + 7');
    write('config.json', (await one.does('show', '--json')).replace('"2s"', '"3s"'));
    expect(await one.does('diff', 'config.json')).toBe(
      '/Channel/Orderer/BatchTimeout\n  - 2s\n  + 3s\n',
    );
    expect(await one.does('diff', 'config.block')).toBe('No differences.\n');
  });
});

describe('set', () => {
  it.each([
    ['AbsoluteMaxBytes=20 MB', '- 10 MB\n  + 20 MB'],
    ['Options/TickInterval=250ms', '- 500ms\n  + 250ms'],
    ['State=maintenance', '- normal\n  + maintenance'],
    ['Capabilities+=V3_0', '/Channel/Capabilities\n  + V3_0\n'],
    ['Org1MSP/AnchorPeers=a:1, [::1]:2', '+ a:1\n  + [::1]:2'],
    ['Endpoints-=localhost:8050', 'Endpoints\n  - localhost:8050\n\n'],
    ['ACLs/peer/Propose=Admins', '/Channel/Application/ACLs/peer/Propose\n  + Admins\n\n'],
    ['Application/Admins=ANY Admins', '- MAJORITY Admins\n  + ANY Admins'],
    ["Application/Policies/Audit=OR('Org2MSP.client')", "Audit\n  + OR('Org2MSP.client')\n\n"],
    ['BatchSize/ModPolicy=/Channel/Admins', '- Admins\n  + /Channel/Admins'],
    ['--unset=Application/LifecycleEndorsement', '- MAJORITY Endorsement\n\n'],
  ])('takes %s', async (assignment, shown) => {
    const { stdout, next } = await setUp().apply('set', assignment);
    expect(stdout).toContain(shown);
    expect(next.sequence).toBe(1n);
  });

  it('makes several changes in one update, with a weighted policy', async () => {
    const weighted = "Weighted(50, 'Org1MSP.admin':50, 'Org2MSP.admin':25, 'OrdererMSP.admin':25)";
    const { next } = await setUp().apply(
      'set',
      'BatchTimeout',
      '1s',
      'Application/Admins',
      weighted,
    );
    const admits = (...orgs: (typeof org1)[]) =>
      next.policy('Application/Admins')?.evaluate(orgs.map(({ admin }) => admin)).satisfied;
    expect([admits(org1), admits(org2), admits(org2, ordererOrg)]).toEqual([true, false, true]);
    expect(next.orderer?.batchTimeoutMs).toBe(1000);
  });

  it('revokes a certificate in both copies of an MSP', async () => {
    const { apply, write } = setUp({ orgs: [org1, ordererOrg] });
    write('crl.pem', issueCrl(ordererOrg.ca, [ordererOrg.client.certificate.serialNumber]));
    const { next } = await apply('set', 'Orderer/OrdererMSP/MSP/RevocationList+=crl.pem');
    expect(() => next.msps.deserialize(ordererOrg.client.serialized).validate()).toThrow(/revoked/);
  });

  it('gives a CRL to the organisation whose CA signed it, and takes no revocation back', async () => {
    const { apply, write, one } = setUp({ orgs: [org1, org2, ordererOrg] });
    const [client, peer] = [org2.client, org2.peer].map((it) => it.certificate.serialNumber);
    const lists = [[client], [peer], [client, 7n], [peer]].map((it) => issueCrl(org2.ca, it));
    write('org2.pem', Buffer.concat(lists));
    write('both.pem', issueCrl(ordererOrg.ca, [ordererOrg.client.certificate.serialNumber]));
    const { next, stdout } = await apply('add-crl', 'org2.pem', 'both.pem');
    expect(stdout).toContain('This revokes 1 more certificate of Org2MSP, issued by ca.org2');
    for (const { serialized } of [org2.client, org2.peer, ordererOrg.client]) {
      expect(() => next.msps.deserialize(serialized).validate()).toThrow(/revoked/);
    }
    const msp = groupAt(next.root, 'Application', 'Org2MSP').values.get('MSP');
    const { revocationList } = FabricMSPConfig.decode(MSPConfig.decode(msp.value).config);
    expect(revocationList).toEqual([lists[1], lists[2]]);

    write('empty.pem', issueCrl(org1.ca, []));
    expect(await one.does('add-crl', 'empty.pem')).toMatch(/nothing/i);
    const impostor = { ...org1.ca, privateKey: org3.ca.privateKey };
    for (const issuer of [org3.ca, org1.tlsCa, impostor]) {
      write('foreign.pem', issueCrl(issuer, [1n]));
      expect(await one.fails('add-crl', 'foreign.pem')).toContain('would revoke nothing');
    }
    expect(await one.fails('add-crl', 'new.crt')).toContain('no PEM block of type X509 CRL');
  });

  it('refuses a CRL that revokes an intermediate CA or an admin that the MSP lists', async () => {
    const plain = createOrganization('PlainMSP', { nodeOUs: false });
    const middle = createCa('middle', org2.ca);
    const msp = FabricMSPConfig.decode(org2.mspConfig.config);
    const config = FabricMSPConfig.encode({
      ...msp,
      intermediateCerts: [middle.certPem],
      fabricNodeOus: nodeUnits(),
    });
    const tiered = { ...org2, mspConfig: { ...org2.mspConfig, config } };
    const { one, write } = setUp({ orgs: [org1, tiered, plain] });
    write('ca.pem', issueCrl(org2.ca, [middle.certificate.serialNumber]));
    write('admin.pem', issueCrl(plain.ca, [plain.admin.certificate.serialNumber]));
    for (const file of ['ca.pem', 'admin.pem']) {
      expect(await one.fails('add-crl', file)).toMatch(/nodes would refuse.*has been revoked/);
    }
  });

  it('replaces an MSP from its folder, and keeps private keys out of it', async () => {
    const { one, dir, write } = setUp();
    org1.writeMspFolder(join(dir, 'msp'));
    write('msp/tlscacerts/second.pem', org3.tlsCa.certPem);
    expect(await one.does('set', 'Org1MSP/MSP=msp', '--dry-run')).toContain('+ tlsca.org3');
    write('both.pem', Buffer.concat([org3.tlsCa.keyPem, org3.tlsCa.certPem]));
    await one.does('set', 'Org1MSP/MSP/TlsRootCerts+=both.pem', '--out', 'u.tx');
    expect(readFileSync(join(dir, 'u.tx'), 'latin1')).not.toContain('PRIVATE');
  });

  it('does nothing twice', async () => {
    const text = await setUp().one.does('set', 'BatchTimeout=2s', 'Endpoints+=localhost:7050');
    expect(text).toMatch(/^Nothing to change/);
  });

  it.each([
    ['BatchTimout=1s', 'Did you mean /Channel/Orderer/BatchTimeout?'],
    ['Orderer/BatchSize/MaxMesageCount=1', 'mean /Channel/Orderer/BatchSize/MaxMessageCount?'],
    ['Application/Audit=ANY Admins', 'A new policy is named'],
    ['AnchorPeers=a:1', 'could be any of /Channel/Application/Org1MSP/AnchorPeers, '],
    ['BatchTimeout=2', 'such as 500ms'],
    ['BatchTimeout', 'has no value'],
    ['BatchTimeout+=1s', 'not a list'],
    ['MaxMessageCount=many', 'must be a whole number'],
    ['BatchSize=5', 'several fields'],
    ['Orderer=5', 'it is a group'],
    ['Endpoints-=a:1', 'does not hold a:1'],
    ['Endpoints+=:1', 'both a host and a port'],
    ['PreferredMaxBytes=11 MB', 'greater than the absolute max bytes'],
    ['ElectionTick=1', 'must be greater than HeartbeatTick'],
    ['Application/Capabilities+=V9_9', 'V9_9 is required but not supported'],
    ['ConsensusType/Type=BFT', 'set the whole ConsensusType'],
    ['ConsensusType={"type":"solo"}', 'nodes would refuse'],
    ['Org1MSP/MSP/Name=Other', 'attempted to change MSP ID'],
    ["Org1MSP/Admins=OR('Org1MSP.admin'", 'invalid signature policy rule'],
  ])('refuses %s', async (assignment, reason) => {
    expect(await setUp().one.fails('set', assignment, '--dry-run')).toContain(reason);
  });

  it.each([
    ["Org1MSP/Admins=OR('Org1.admin')", 'names Org1, which is not a member'],
    ["Org1MSP/Admins=OutOf(0, 'Org1MSP.admin')", 'is met without any signature'],
    ['Application/Admins=ANY Admin', 'counts on /Channel/Application/Org1MSP/Admin,'],
    ['ACLs/peer/Propos=Admins', 'peer/Propos guards nothing. Did you mean peer/Propose?'],
    ['ACLs/event/block=Admins', 'Did you mean event/Block?'],
    ['ACLs/constructor=Admins', 'constructor guards nothing'],
    ['ACLs/cscc/JoinChain=Admins', "guards nothing: each peer's own MSP decides"],
    ['ACLs/peer/Propose=Nobody', '/Channel/Application/Nobody, which does not exist'],
    ['BatchSize/ModPolicy=Nobody', 'can never be changed'],
    ['Endpoints=', 'lists no orderer endpoint'],
    ['--unset=Orderer/BlockValidation', 'nodes need the policy'],
  ])('needs --force for %s', async (assignment, warning) => {
    const { one, dir } = setUp();
    expect(await one.fails('set', assignment, '--out', 'u.tx')).toContain(warning);
    expect(existsSync(join(dir, 'u.tx'))).toBe(false);
    expect(await one.does('set', assignment, '--out', 'u.tx', '--force')).toContain('Wrote u.tx');
  });
});

describe('organisations', () => {
  it('adds one from a folder without NodeOUs', async () => {
    const { apply, dir } = setUp();
    const plain = createOrganization('PlainMSP', { nodeOUs: false });
    plain.writeMspFolder(join(dir, 'plain'));
    const { next } = await apply('add-org', 'plain', '--id', 'PlainMSP', '--anchorPeer', 'p:1');
    expect(next.application?.organizations.get('PlainMSP')?.anchorPeers).toEqual([
      { host: 'p', port: 1 },
    ]);
    const endorsement = next.policy('Application/PlainMSP/Endorsement');
    expect(endorsement?.evaluate([plain.peer]).satisfied).toBe(true);
  });

  it("adds an orderer organisation from configtxgen's JSON", async () => {
    const { apply, write } = setUp();
    const policies = ordererOrganizationPolicies('Org3MSP');
    const profile = { ...organizationProfile(org3), policies, ordererEndpoints: ['o:1'] };
    write('org3.json', JSON.stringify(inspectOrganization(profile)));
    const { next } = await apply('add-org', 'org3.json', '--name', 'Third');
    expect(next.orderer?.organizations.get('Third')?.endpoints).toEqual(['o:1']);
  });

  it('removes one', async () => {
    const { stdout, next } = await setUp().apply('remove-org', 'Org2MSP');
    expect(stdout).toMatch(/^\/Channel\/Application\/Org2MSP\n {2}- the whole group\n\n/);
    expect([...(next.application?.organizations.keys() ?? [])]).toEqual(['Org1MSP']);
  });

  it.each([
    [['add-org', 'Org2MSP-admin'], 'give it with --id'],
    [['add-org', 'Org2MSP-admin', '--id', 'Org2MSP'], 'is a member already'],
    [['add-org', 'new.crt'], 'is not what configtxgen -printOrg prints'],
    [['remove-org', 'Org9'], 'The channel has Org1MSP, Org2MSP, OrdererMSP'],
    [['remove-org', 'OrdererMSP'], 'the last Orderer organisation'],
    [['remove-org', 'Org1MSP', 'Org2MSP'], 'trailing args'],
  ])('refuses %j', async (args, reason) => {
    expect(await setUp().one.fails(...args, '--dry-run')).toContain(reason);
  });
});

describe('consenters', () => {
  const ADD = ['add-consenter', 'localhost:9050', '--tlsCert', 'new.crt'];
  const endpointsAfter = async (options: ChannelOptions, ...args: string[]) =>
    (await setUp(options).apply(...args)).next.ordererEndpoints.map(({ address }) => address);

  it('keeps the endpoints in step', async () => {
    expect(await endpointsAfter({}, ...ADD)).toEqual([...ENDPOINTS, 'localhost:9050']);
    expect(await endpointsAfter({}, ...ADD, '--keepEndpoints')).toEqual(ENDPOINTS);
    expect(await endpointsAfter({}, 'remove-consenter', 'localhost:7050')).toEqual([ENDPOINTS[1]]);
  });

  it("does not hide global addresses behind an organisation's first endpoint", async () => {
    const orderer = { ...raftOn(7050, 8050), addresses: ENDPOINTS };
    expect(await endpointsAfter({ ordererEndpoints: [], orderer }, ...ADD)).toHaveLength(3);
  });

  it('does not guess endpoints where the cluster has its own listeners', async () => {
    const options = { orderer: raftOn(7443, 8443) };
    expect(await setUp(options).one.fails(...ADD, '--dry-run')).toContain('--endpoint');
    expect(await endpointsAfter(options, ...ADD, '--endpoint', 'x:1')).toContain('x:1');
    expect(await endpointsAfter(options, 'remove-consenter', 'localhost:7443')).toEqual(ENDPOINTS);
  });

  it('rotates a certificate', async () => {
    const { stdout } = await setUp().apply('rotate-cert', 'localhost:8050', '--tlsCert', 'new.crt');
    expect(stdout).toMatch(/- localhost:8050 with node.*\n {2}\+ localhost:8050 with new /);
    expect(stdout).toContain('The key is new');
  });

  it('refuses what could not join', async () => {
    const { one, write } = setUp();
    const fails = (...args: string[]) => one.fails(...args, '--dry-run');
    write('foreign.crt', org1.tls().certPem);
    write('far.crt', issueTlsCredential(ordererOrg.tlsCa, 'far', ['far.example.com']).certPem);
    expect(await fails(...ADD, '--tlsCert', 'foreign.crt')).toContain('no orderer organisation');
    expect(await fails(...ADD, '--tlsCert', 'far.crt')).toContain('is not valid for localhost');
    expect(await fails(...ADD.with(1, 'localhost:7050'))).toContain('a consenter already');
    expect(await fails('remove-consenter', 'localhost')).toContain('more than one consenter');
    expect(await setUp({ orderer: {} }).one.fails(...ADD)).toContain('ordered by solo');
  });
});

describe('an update file', () => {
  it('says whose signatures it has and lacks, and takes each once', async () => {
    const { one, two, dir } = setUp();
    await one.does('set', 'Application/Writers=ALL Writers', '--out', 'u.tx', '--unsigned');
    expect(await two.does('diff', 'u.tx')).toMatch(/Signed by nobody[^]*AND\(.*Org1MSP.*Org2MSP/);
    expect(await one.does('sign', 'u.tx')).toContain("still needs 'Org2MSP.admin'");
    const once = readFileSync(join(dir, 'u.tx'));
    await one.does('sign', 'u.tx');
    await two.does('sign', 'u.tx', '--dry-run');
    expect(await one.fails('set', 'BatchTimeout=1s', '--out', 'u.tx')).toContain('it exists');
    expect(readFileSync(join(dir, 'u.tx'))).toEqual(once);
    expect(await two.does('sign', 'u.tx')).toContain('It has every signature');
  });

  it('hides nothing from a signer', async () => {
    const { one, config, write } = setUp();
    const withEndpoints = (addresses: string[]) => {
      const update = computeUpdate(config, (root) => {
        const group = groupAt(root, 'Orderer', 'OrdererMSP');
        setValue(group, 'Endpoints', OrdererAddresses.encode({ addresses }));
      });
      write('u.tx', Envelope.encode(signUpdate(update, [org3.admin])));
      return one.does('diff', 'u.tx');
    };
    expect(await withEndpoints(ENDPOINTS.toReversed())).toMatch(/Endpoints\n {2}- contents with/);
    const text = await withEndpoints(['a:1\n\x1b[2J']);
    expect(text).toContain('+ a:1\\u{a}\\u{1b}[2J');
    expect(text).toMatch(/Signed by someone who is ignored: .*Org3MSP/);
  });

  it('is told apart from other files', async () => {
    const { one } = setUp();
    expect(await one.fails('sign', 'config.block')).toContain('holds no CONFIG_UPDATE');
    expect(await one.fails('diff', 'new.crt')).toContain('it is no config block');
    expect(await one.fails('show', '-c', 'other')).toContain('of channel mychannel, not other');
  });
});
