import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { buildPackage } from '../../../src/peer/chaincode/package.js';
import { parsePolicy } from '../../../src/policy/language.js';
import {
  ApproveChaincodeDefinitionForMyOrgArgs,
  CommitChaincodeDefinitionArgs,
  InstallChaincodeArgs,
  InstallChaincodeResult,
} from '../../../src/wire/pb/lifecycle.js';
import { buildProposal } from '../../../src/wire/proposal.js';
import { createChannel } from '../../support/channel.js';
import {
  define,
  startEndorsingPeer,
  type Definition,
  type EndorsingPeer,
} from '../../support/endorsing-peer.js';
import { createOrganization } from '../../support/organizations.js';

const [org1, org2] = [createOrganization('Org1MSP'), createOrganization('Org2MSP')];
const { genesis } = createChannel({ orgs: [org1, org2] });

async function joinedPeer(org = org1, devMode = false) {
  const peer = await startEndorsingPeer(org, { devMode });
  onTestFinished(peer.stop);
  return { ...peer, channel: await peer.channels.join(genesis) };
}

async function install(peer: EndorsingPeer, label: string) {
  const chaincodeInstallPackage = await buildPackage({ type: 'ccaas', path: '', label }, []);
  const args = ['InstallChaincode', InstallChaincodeArgs.encode({ chaincodeInstallPackage })];
  const { response } = await peer.call('_lifecycle', args, { channelId: '' });
  return InstallChaincodeResult.decode(response?.payload ?? Buffer.of()).packageId;
}

function assets(sequence: bigint, packageId = ''): Definition {
  return {
    name: 'assets',
    version: `v${sequence}`,
    sequence,
    source: { localPackage: { packageId } },
  };
}

/** Takes its snapshot at once, and resolves the chaincode when asked to. */
function invocationOn({ channel, definitions }: Awaited<ReturnType<typeof joinedPeer>>) {
  const simulator = channel.ledger.newSimulator({ txId: '' });
  const proposal = buildProposal(
    { channelId: channel.id, chaincodeName: 'assets', args: [] },
    org1.client,
  );
  return () =>
    definitions
      .resolve({ proposal, channel, simulator }, 'assets')
      .finally(() => simulator.close());
}

const running = (peer: EndorsingPeer, ...packageIds: string[]) =>
  vi.waitFor(() => {
    expect([...peer.running]).toEqual(packageIds);
  });

describe('packages', () => {
  test('are launched when they become runnable, and stopped when they are replaced', async () => {
    const peer = await joinedPeer();
    const [first, second] = [await install(peer, 'first'), await install(peer, 'second')];
    await define(peer, assets(1n, first));
    await running(peer, first);
    await define(peer, assets(2n, second));
    await running(peer, second);
    await define(peer, assets(2n, first), { approveOnly: true });
    await running(peer, first);
    expect((await invocationOn(peer)()).packageId).toBe(first);
  });

  test('keep running while another channel uses them', async () => {
    const peer = await joinedPeer();
    await peer.channels.join(createChannel({ channelId: 'other', orgs: [org1] }).genesis);
    const [first, second] = [await install(peer, 'first'), await install(peer, 'second')];
    await define(peer, assets(1n, first));
    await define(peer, assets(1n, first), { channelId: 'other' });
    await define(peer, assets(2n, second));
    await running(peer, first, second);
  });

  test('may be installed last, on a peer that holds only the hashes of the approval', async () => {
    const [approver, sibling] = [await joinedPeer(), await joinedPeer()];
    const packageId = await install(approver, 'assets');
    await define(approver, assets(1n, packageId), { alsoOn: [sibling] });
    await expect(invocationOn(sibling)()).rejects.toThrow('chaincode is not installed');
    await install(sibling, 'assets');
    expect((await invocationOn(sibling)()).packageId).toBe(packageId);
    await running(sibling, packageId);
  });
});

describe('resolving a chaincode', () => {
  test("waits for the approval of the peer's own organisation", async () => {
    const [first, late] = [await joinedPeer(), await joinedPeer(org2, true)];
    await define(first, assets(1n), { alsoOn: [late] });
    await expect(invocationOn(late)()).rejects.toThrow('has not yet been approved by this org');
    await define(late, assets(1n), { approveOnly: true });
    expect((await invocationOn(late)()).version).toBe('v1');
  });

  test('in dev mode needs no package', async () => {
    const peer = await joinedPeer(org1, true);
    await define(peer, { ...assets(1n), initRequired: true });
    expect(await invocationOn(peer)()).toMatchObject({
      packageId: 'assets:v1',
      version: 'v1',
      initRequired: true,
    });
  });

  test('fails a simulation that an upgrade has overtaken', async () => {
    const peer = await joinedPeer(org1, true);
    await define(peer, assets(1n));
    const resolve = invocationOn(peer);
    await define(peer, assets(2n));
    await expect(resolve()).rejects.toThrow(
      "chaincode definition for 'assets' changed during invoke",
    );
  });

  test('sees a definition whose block has not been announced yet', async () => {
    const peer = await joinedPeer(org1, true);
    await define(peer, assets(1n));
    await define(peer, assets(2n), { approveOnly: true });
    const args = ['CommitChaincodeDefinition', CommitChaincodeDefinitionArgs.encode(assets(2n))];
    await peer.commit(await peer.call('_lifecycle', args), { announce: false });
    expect((await invocationOn(peer)()).version).toBe('v2');
  });
});

test('member-only collections are closed to other organisations', async () => {
  const peer = await joinedPeer(org1, true);
  const memberOrgsPolicy = { signaturePolicy: parsePolicy("OR('Org1MSP.member')") };
  const config = [
    { staticCollectionConfig: { name: 'inbox', memberOrgsPolicy, memberOnlyRead: true } },
  ];
  await define(peer, { ...assets(1n), collections: { config } });
  async function access(collection: string, { client: signer }: typeof org1) {
    const { response } = await peer.call(
      'assets',
      ['run', JSON.stringify([['access', collection]])],
      { signer },
    );
    return response?.message || (JSON.parse(String(response?.payload)) as string[])[0];
  }
  expect(await access('inbox', org1)).toBe('{"read":true,"write":true}');
  expect(await access('inbox', org2)).toBe('{"read":false,"write":true}');
  expect(await access('outbox', org1)).toContain(
    'collection mychannel/assets/outbox could not be found',
  );
});

describe('_lifecycle refuses', () => {
  let shared: EndorsingPeer;
  beforeAll(async () => {
    shared = await startEndorsingPeer(org1);
    await shared.channels.join(genesis);
  });
  afterAll(() => shared.stop());

  const approval = ApproveChaincodeDefinitionForMyOrgArgs.encode(assets(1n));
  const APPROVE = 'ApproveChaincodeDefinitionForMyOrg';
  const slowName = ApproveChaincodeDefinitionForMyOrgArgs.encode({
    name: `${'a-'.repeat(200_000)}!`,
  });

  test.for([
    ['an approval by a client', [APPROVE, approval], { signer: org1.client }, 'failed ACL check'],
    [
      "an approval by another organisation's administrator",
      [APPROVE, approval],
      { signer: org2.admin },
      'failed ACL check',
    ],
    [
      'an install by a client',
      ['InstallChaincode', ''],
      { signer: org1.client, channelId: '' },
      'failed ACL check',
    ],
    [
      'a query by someone who cannot write',
      ['QueryChaincodeDefinitions', ''],
      { signer: org1.peer },
      'failed ACL check',
    ],
    [
      'an approval without a channel',
      [APPROVE, approval],
      { channelId: '' },
      'must name a channel',
    ],
    ['a malformed argument', [APPROVE, Buffer.of(0xff)], {}, 'error unmarshalling'],
    ['a long name that is nearly valid', [APPROVE, slowName], {}, 'invalid chaincode name'],
    ['an unknown function', ['constructor', ''], {}, "has no function 'constructor'"],
    ['no arguments', [], {}, 'must be invoked with arguments'],
  ] as const)('%s', async ([, args, options, reason]) => {
    const { response, endorsement } = await shared.call('_lifecycle', [...args], options);
    expect(response?.status).toBe(500);
    expect(response?.message).toContain(reason);
    expect(endorsement).toBeUndefined();
  });

  test('a commit that differs from the approval, and says where', async () => {
    const peer = await joinedPeer();
    await define(peer, assets(1n), { approveOnly: true });
    const input = CommitChaincodeDefinitionArgs.encode({ ...assets(1n), initRequired: true });
    const { response } = await peer.call('_lifecycle', ['CommitChaincodeDefinition', input]);
    expect(response?.message).toContain(
      'not agreed to by this org (Org1MSP): its approval differs in EndorsementInfo',
    );
  });
});
