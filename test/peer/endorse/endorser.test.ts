import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import type { PeerChannel } from '../../../src/peer/channel.js';
import { ProposalRefusedError } from '../../../src/peer/endorse/errors.js';
import { dial } from '../../../src/runtime/grpc/client.js';
import { GrpcServer } from '../../../src/runtime/grpc/server.js';
import { Status } from '../../../src/runtime/grpc/status.js';
import { silentLogger } from '../../../src/runtime/logging/logger.js';
import { createMetrics } from '../../../src/runtime/metrics.js';
import { EMPTY, sha256 } from '../../../src/wire/bytes.js';
import { ChannelHeader, Header, HeaderType, SignatureHeader } from '../../../src/wire/pb/common.js';
import {
  ChaincodeEvent,
  EndorserService,
  Proposal,
  ProposalResponsePayload,
} from '../../../src/wire/pb/peer.js';
import { buildProposal } from '../../../src/wire/proposal.js';
import { decodeReadWriteSet } from '../../../src/wire/rwset.js';
import type { Signer } from '../../../src/wire/signing.js';
import { toTimestamp } from '../../../src/wire/time.js';
import { createChannel } from '../../support/channel.js';
import {
  actionOf,
  define,
  startEndorsingPeer,
  type CallOptions,
  type EndorsingPeer,
} from '../../support/endorsing-peer.js';
import { createOrganization } from '../../support/organizations.js';

const HOUR_MS = 3_600_000;
const org = createOrganization('Org1MSP');
const { genesis, channelId } = createChannel({ orgs: [org] });
const warn = vi.fn();
let peer: EndorsingPeer;
let channel: PeerChannel;

async function deployedPeer(options: Parameters<typeof startEndorsingPeer>[1]) {
  const peer = await startEndorsingPeer(org, { devMode: true, ...options });
  const channel = await peer.channels.join(genesis);
  await define(peer, { name: 'assets', version: '1.0', sequence: 1n });
  return { peer, channel };
}

beforeAll(async () => {
  ({ peer, channel } = await deployedPeer({ logger: { ...silentLogger, warn } }));
});
afterAll(() => peer.stop());

const run = (steps: string[][], options?: CallOptions) =>
  peer.call('assets', ['run', JSON.stringify(steps)], options);

/** A well-signed proposal with some of its headers' fields replaced. */
function proposalWith(
  fields: Partial<ChannelHeader & SignatureHeader>,
  signer: Signer = org.client,
) {
  const usual = buildProposal({ channelId, chaincodeName: 'assets', args: ['run', '[]'] }, signer);
  const header = Header.encode({
    channelHeader: ChannelHeader.encode({ ...usual.channelHeader, ...fields }),
    signatureHeader: SignatureHeader.encode({ ...usual.signatureHeader, ...fields }),
  });
  const proposalBytes = Proposal.encode({ header, payload: usual.publicPayload });
  return { proposalBytes, signature: signer.sign(proposalBytes) };
}

describe('an endorsement', () => {
  test('signs the result, tied to the proposal less its transient data', async () => {
    const transient = new Map([['value', Buffer.from('secret')]]);
    const answer = await run(
      [
        ['put', 'k', 'v'],
        ['event', 'Created'],
      ],
      { transient },
    );
    const { header, publicPayload } = answer.proposal;
    const { endorser = EMPTY, signature = EMPTY } = answer.endorsement ?? {};

    expect(answer.version).toBe(1);
    expect(endorser).toEqual(org.peer.serialized);
    expect(org.peer.verify(Buffer.concat([answer.payload, endorser]), signature)).toBe(true);
    expect(publicPayload.includes('secret')).toBe(false);
    expect(ProposalResponsePayload.decode(answer.payload).proposalHash).toEqual(
      sha256(header.channelHeader, header.signatureHeader, publicPayload),
    );
    expect(actionOf(answer).chaincodeId).toMatchObject({ name: 'assets', version: '1.0' });
    expect(ChaincodeEvent.decode(actionOf(answer).events).eventName).toBe('Created');
  });

  test('is given only once its private writes are stored', async () => {
    const collection = '_implicit_org_Org1MSP';
    const steps = [['putPrivate', collection, 'k']];
    const answer = await run(steps, { transient: new Map([['value', Buffer.from('secret')]]) });
    const hash =
      decodeReadWriteSet(actionOf(answer).results).at(-1)?.collections[0]?.privateHash ?? EMPTY;
    const { txId } = answer.proposal.channelHeader;
    const stored = await channel.transient.find({ txId, namespace: 'assets', collection, hash });
    expect(stored?.includes('secret')).toBe(true);
    expect(answer.payload.includes('secret')).toBe(false);

    vi.spyOn(channel.transient, 'save').mockRejectedValueOnce(new Error('no space left on device'));
    const failed = await run(steps);
    expect(failed.response).toMatchObject({ status: 500, message: 'no space left on device' });
    expect(failed.endorsement).toBeUndefined();
  });

  test('is not given to an evaluation, whose private writes go nowhere', async () => {
    const spies = [
      vi.spyOn(channel.privateData, 'distribute'),
      vi.spyOn(channel.transient, 'save'),
    ];
    onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
    const calls = () => spies.map((spy) => spy.mock.calls.length);
    for (const spy of spies) spy.mockClear();
    const args = ['run', JSON.stringify([['putPrivate', '_implicit_org_Org1MSP', 'k']])];
    const proposal = buildProposal({ channelId, chaincodeName: 'assets', args }, org.client);

    const answer = await peer.endorser.processOpened(proposal, 'evaluation');
    expect([answer.response?.status, answer.endorsement]).toEqual([200, undefined]);
    expect(calls()).toEqual([0, 0]);
    await peer.endorser.processOpened(proposal, 'endorsement');
    expect(calls()).toEqual([1, 1]);
  });

  test.for([
    [399, true, true],
    [400, false, false],
    [499, false, false],
    [500, false, true],
  ] as const)(
    'of status %i: endorsed %s, with a payload %s',
    async ([status, endorsed, payload]) => {
      const answer = await run([
        ['event', 'Failed'],
        ['fail', 'no', String(status)],
      ]);
      expect(answer.response).toMatchObject({ status, message: 'no' });
      expect(answer.endorsement !== undefined).toBe(endorsed);
      expect(answer.payload.length > 0).toBe(payload);
      expect(answer.payload.includes('Failed')).toBe(endorsed);
    },
  );
});

describe('a failure is a response with status 500', () => {
  test.for([
    ['assets', 'elsewhere', "channel 'elsewhere' not found"],
    ['assets', '', 'the proposal must name a channel'],
  ] as const)("for %s on channel '%s'", async ([name, channelId, reason]) => {
    const { response } = await peer.call(name, ['run', '[]'], { channelId });
    expect(response?.status).toBe(500);
    expect(response?.message).toContain(reason);
  });

  test('when the chaincode crashes, and the snapshot is released', async () => {
    const simulator = channel.ledger.newSimulator({ txId: '' });
    const close = vi.spyOn(simulator, 'close');
    vi.spyOn(channel.ledger, 'newSimulator').mockReturnValueOnce(simulator);
    const { response } = await run([['crash', 'stream terminated']]);
    expect(response).toMatchObject({
      status: 500,
      message: 'error in simulation: stream terminated',
    });
    expect(close).toHaveBeenCalled();
  });
});

describe('a proposal is refused', () => {
  const expired = org.enroll('client', 'old', {
    notBefore: new Date(Date.now() - 2 * HOUR_MS),
    notAfter: new Date(Date.now() - 1000),
  });

  test.for([
    [{ type: HeaderType.MESSAGE }, 'invalid header type MESSAGE'],
    [{ epoch: 1n }, 'epoch is non-zero'],
    [{ nonce: EMPTY }, 'nonce is empty'],
    [{ creator: EMPTY }, 'creator is empty'],
    [{ txId: 'mine' }, "incorrectly computed txid 'mine'"],
    [{ extension: EMPTY }, 'ChaincodeHeaderExtension.ChaincodeId is nil'],
    [
      { timestamp: toTimestamp(Date.now() - HOUR_MS) },
      'request unauthorized due to incorrect timestamp',
    ],
    [{ timestamp: toTimestamp(Date.now() + HOUR_MS) }, 'peer.authentication.timewindow 15m0s'],
    [{ timestamp: { seconds: 2n ** 62n, nanos: 0 } }, 'incorrect timestamp (out of range)'],
    [{ timestamp: undefined }, 'incorrect timestamp 1970-01-01T00:00:00Z'],
  ] as const)('for its headers (%#)', async ([fields, reason]) => {
    await expect(peer.endorser.processProposal(proposalWith(fields))).rejects.toThrow(reason);
  });

  test('from an expired identity, unless that filter is off', async () => {
    await expect(run([], { signer: expired })).rejects.toThrow('proposal client identity expired');
    const lax = (await deployedPeer({ authFilters: ['DefaultAuth'] })).peer;
    onTestFinished(lax.stop);
    const answer = await lax.endorser.processProposal(
      proposalWith({ timestamp: undefined }, expired),
    );
    expect(answer.endorsement).toBeDefined();
  });

  test('for a bad signature, with the reason in the log alone', async () => {
    const signer = {
      serialized: org.client.serialized,
      sign: (message: Buffer) => org.admin.sign(message),
    };
    await expect(run([], { signer })).rejects.toThrow(
      /^error validating proposal: access denied: channel \[mychannel\] creator org \[Org1MSP\]$/,
    );
    expect(warn.mock.lastCall?.[1]).toMatchObject({
      reason: expect.stringContaining('signature over the proposal is not valid') as string,
    });
  });

  test.for([channelId, ''])("from a stranger, on channel '%s'", async (channelId) => {
    const signer = createOrganization('Org1MSP').admin;
    await expect(peer.call('cscc', ['GetChannels'], { signer, channelId })).rejects.toThrow(
      /creator org unknown, creator is malformed$/,
    );
  });

  test('from a member who may not write', async () => {
    await expect(run([], { signer: org.peer })).rejects.toThrow('/Channel/Application/Writers');
  });

  test('once its transaction has been committed', async () => {
    const answer = await run([['put', 'once', 'v']]);
    await peer.commit(answer);
    await expect(peer.endorser.processProposal(answer.proposal.signed)).rejects.toThrow(
      `duplicate transaction found [${answer.proposal.channelHeader.txId}]`,
    );
  });

  test('or fails, but is never endorsed, if any byte of it is changed', async () => {
    const { proposalBytes: original, signature } = proposalWith({});
    const change = fc.tuple(fc.nat(original.length - 1), fc.integer({ min: 1, max: 255 }));
    const property = fc.asyncProperty(change, async ([index, mask]) => {
      const proposalBytes = Buffer.from(original);
      proposalBytes.writeUInt8(original.readUInt8(index) ^ mask, index);
      await peer.endorser.processProposal({ proposalBytes, signature }).then(
        ({ response }) => {
          expect(response?.message).toMatch(/^channel .* not found$/s);
        },
        (error: unknown) => {
          expect(error).toBeInstanceOf(ProposalRefusedError);
        },
      );
    });
    await fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

test('over gRPC, a refusal has status UNKNOWN', async () => {
  const server = new GrpcServer({ address: '127.0.0.1:0', logger: silentLogger });
  peer.endorser.serve(server);
  const client = await dial({ address: await server.listen() });
  onTestFinished(() => {
    client.close();
    return server.stop();
  });
  const send = (fields: Partial<ChannelHeader>) =>
    client.unary(EndorserService.processProposal, proposalWith(fields));
  expect((await send({})).response?.status).toBe(200);
  await expect(send({ epoch: 1n })).rejects.toMatchObject({
    code: Status.UNKNOWN,
    message: 'error validating proposal: epoch is non-zero',
  });
});

test("outcomes are counted under Fabric's names, in a bounded number of series", async () => {
  const metrics = await createMetrics('prometheus');
  const measured = (await deployedPeer({ metrics })).peer;
  onTestFinished(measured.stop);
  await measured.call('assets', ['run', '[["crash"]]']);
  await measured.call('assets', ['run', '[["fail", "", "404"]]']);
  await measured.call('x'.repeat(1000), []);
  await expect(measured.call('assets', [], { signer: org.peer })).rejects.toThrow();
  await expect(measured.endorser.processProposal(proposalWith({ epoch: 1n }))).rejects.toThrow();

  const lines = (await metrics.scrape()).split('\n');
  const labels = 'channel="mychannel",chaincode="assets"';
  expect(lines).toEqual(
    expect.arrayContaining([
      'endorser_proposals_received 7',
      'endorser_successful_proposals 2',
      'endorser_proposal_validation_failures 1',
      `endorser_proposal_acl_failures{${labels}} 1`,
      `endorser_proposal_simulation_failures{${labels}} 1`,
      `endorser_endorsement_failures{${labels},chaincodeerror="true"} 1`,
      `endorser_proposal_duration_count{${labels},success="false"} 2`,
      'endorser_proposal_duration_count{channel="mychannel",chaincode="(other)",success="false"} 1',
    ]),
  );
});
