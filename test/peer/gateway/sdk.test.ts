import { type Contract, type Network, checkpointers } from '@hyperledger/fabric-gateway';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { invokeChaincode } from '../../../src/admin/peer/chaincode.js';
import { updateChannel } from '../../../src/admin/peer/config-update.js';
import { withConnection } from '../../../src/admin/peer/connection.js';
import { broadcast } from '../../../src/admin/peer/ordering.js';
import { Status } from '../../../src/runtime/grpc/status.js';
import { buildEnvelope } from '../../../src/wire/envelope.js';
import { Envelope, HeaderType } from '../../../src/wire/pb/common.js';
import { GatewayService } from '../../../src/wire/pb/gateway.js';
import { ACLs, TxValidationCode } from '../../../src/wire/pb/peer.js';
import { computeUpdate, groupAt, setValue, signUpdate } from '../../support/channel.js';
import { type LiveNetwork, startLiveNetwork, until } from '../../support/live-network.js';
import { createOrganization } from '../../support/organizations.js';

const ANY_PEER = "OR('Org1MSP.peer', 'Org2MSP.peer')";
const BOTH_PEERS = "AND('Org1MSP.peer', 'Org2MSP.peer')";
const text = (bytes: Uint8Array) => Buffer.from(bytes).toString();
const containing = (part: string) => expect.stringContaining(part) as string;

let net: LiveNetwork;
let channel: Network;
let open: Contract;
let packageId: string | undefined;

beforeAll(async () => {
  net = await startLiveNetwork();
  packageId = await net.install('probe');
  await net.define('open', { signaturePolicy: ANY_PEER }, packageId);
  await net.define('joint', { signaturePolicy: BOTH_PEERS }, packageId);
  channel = net.peers[0].gateway().getNetwork(net.channelId);
  open = channel.getContract('open');
  await until(() => channel.getContract('joint').newProposal('secret').endorse());
});
afterAll(() => net.stop());

const ordererEndpoint = () => ({
  address: net.orderer.address,
  tls: { ...net.peers[0].endpoint.tls, roots: [net.ordererOrg.tlsCa.certPem] },
});

async function commit(contract: Contract, name: string, ...args: string[]) {
  return (await contract.submitAsync(name, { arguments: args })).getStatus();
}

async function take<T>(events: AsyncIterable<T> & { close(): void }, count: number) {
  const taken: T[] = [];
  for await (const event of events) if (taken.push(event) === count) break;
  events.close();
  return taken;
}

describe('Evaluate', () => {
  it('reads what was submitted, and passes transient data', async () => {
    expect(text(await open.submitTransaction('put', 'k', 'v'))).toBe('v');
    expect(text(await open.evaluateTransaction('get', 'k'))).toBe('v');
    expect(text(await open.evaluate('secret', { transientData: { secret: 's' } }))).toBe('s');
  });

  it("reports the chaincode's own failure as UNKNOWN, with the endorser", async () => {
    await expect(open.evaluateTransaction('fail', 'no asset')).rejects.toMatchObject({
      code: Status.UNKNOWN,
      message: containing(
        'evaluate call to endorser returned error: chaincode response 500, no asset',
      ),
      details: [{ mspId: 'Org1MSP', message: 'chaincode response 500, no asset' }],
    });
  });

  it('still reports a failure whose message is too long for a header', async () => {
    await expect(open.evaluateTransaction('fail', 'é', '200000')).rejects.toMatchObject({
      code: Status.UNKNOWN,
      details: [{ message: containing('éé') }],
    });
  });

  it('says why no peer can serve', async () => {
    const [peer] = net.peers;
    const outsider = peer.gateway(createOrganization('Org3MSP').client).getNetwork(net.channelId);
    const refusals = [
      [
        () => channel.getContract('absent').evaluate('get'),
        Status.FAILED_PRECONDITION,
        'no peers available to evaluate chaincode absent',
      ],
      [
        () => open.evaluate('get', { endorsingOrganizations: ['Org3MSP'] }),
        Status.FAILED_PRECONDITION,
        'knows no live peer of Org3MSP',
      ],
      [
        () => peer.gateway().getNetwork('other').getContract('open').evaluate('get'),
        Status.UNAVAILABLE,
        'has not joined',
      ],
      [
        () => outsider.getContract('open').evaluate('get'),
        Status.FAILED_PRECONDITION,
        'access denied',
      ],
    ] as const;
    for (const [call, code, part] of refusals) {
      await expect(call()).rejects.toMatchObject({ code, message: containing(part) });
    }
  });
});

describe('Endorse', () => {
  it('leaves transient data out of the transaction', async () => {
    const options = { arguments: ['k', 'v'], transientData: { secret: 'hush-hush' } };
    const transaction = await open.newProposal('put', options).endorse();
    expect(Buffer.from(transaction.getBytes()).includes('hush-hush')).toBe(false);
  });

  it("reports the chaincode's failure as ABORTED, with the endorser", async () => {
    await expect(open.submitTransaction('fail', 'no asset')).rejects.toMatchObject({
      code: Status.ABORTED,
      details: [{ mspId: 'Org1MSP', message: 'chaincode response 500, no asset' }],
    });
  });

  it('satisfies the policy of a call that touches no state', async () => {
    expect(await commit(channel.getContract('joint'), 'secret')).toMatchObject({
      successful: true,
    });
  });

  it('refuses a call that cannot be a transaction', async () => {
    await expect(
      commit(channel.getContract('qscc'), 'GetChainInfo', net.channelId),
    ).rejects.toMatchObject({ code: Status.FAILED_PRECONDITION });
  });

  it('does as it is told when the client names this organisation', async () => {
    const options = { arguments: ['k', 'v'], endorsingOrganizations: ['Org1MSP'] };
    await expect(channel.getContract('joint').submit('put', options)).rejects.toMatchObject({
      code: TxValidationCode.ENDORSEMENT_POLICY_FAILURE,
    });
  });

  it('follows a change of definition', async () => {
    await net.define('changing', { signaturePolicy: "OR('Org3MSP.peer')" }, packageId);
    const contract = channel.getContract('changing');
    await expect(commit(contract, 'put', 'k', 'v')).rejects.toThrow('no combination of peers');
    await net.define(
      'changing',
      { signaturePolicy: "OR('Org1MSP.peer')", sequence: 2n },
      packageId,
    );
    expect(await commit(contract, 'put', 'k', 'v')).toMatchObject({ successful: true });
  });
});

describe('CommitStatus', () => {
  it('gives each of many racing transactions its own verdict, before or after its commit', async () => {
    const endorse = () => open.newProposal('append', { arguments: ['race'] }).endorse();
    const transactions = await Promise.all(Array.from({ length: 20 }, endorse));
    const submitted = await Promise.all(transactions.map((transaction) => transaction.submit()));
    const statuses = await Promise.all(submitted.map((each) => each.getStatus()));
    expect(statuses.map(({ code }) => code).sort()).toEqual([0, ...Array<number>(19).fill(11)]);
    expect(await Promise.all(submitted.map((each) => each.getStatus()))).toEqual(statuses);
  });
});

describe('ChaincodeEvents', () => {
  it('replays from a block, resumes after any transaction, and follows new blocks', async () => {
    const first = await commit(open, 'emit', 'one');
    const silent = await commit(open, 'put', 'k', 'v');
    const invalid = { arguments: ['invalid'], endorsingOrganizations: ['Org1MSP'] };
    await channel
      .getContract('joint')
      .submit('emit', invalid)
      .catch(() => undefined);
    await commit(open, 'emit', 'two');

    const live = take(
      await channel.getChaincodeEvents('open', { startBlock: first.blockNumber }),
      3,
    );
    const joint = take(await channel.getChaincodeEvents('joint', { startBlock: 0n }), 1);
    await commit(open, 'emit', 'three');
    const call = { channelId: net.channelId, chaincodeName: 'joint', args: ['emit', 'valid'] };
    await invokeChaincode(net.through(...net.peers), call);
    expect((await live).map(({ eventName }) => eventName)).toEqual(['one', 'two', 'three']);
    expect((await joint).map(({ payload }) => text(payload))).toEqual(['payload of valid']);

    for (const { blockNumber, transactionId } of [first, silent]) {
      const checkpoint = checkpointers.inMemory();
      await checkpoint.checkpointTransaction(blockNumber, transactionId);
      const resumed = await take(await channel.getChaincodeEvents('open', { checkpoint }), 1);
      expect(resumed).toMatchObject([{ eventName: 'two' }]);
    }
  });
});

describe('Deliver', () => {
  it('filters blocks down to verdicts and event names, and reads on past garbage', async () => {
    const before = await commit(open, 'put', 'k', 'v');
    const header = {
      type: HeaderType.ENDORSER_TRANSACTION,
      channelId: net.channelId,
      txId: 'garbage',
    };
    const garbage = buildEnvelope(header, Buffer.of(0xff), net.peers[0].org.client);
    await withConnection(ordererEndpoint(), (client) => broadcast(client, garbage));
    const after = await commit(open, 'emit', 'after');

    const range = [
      { startBlock: before.blockNumber + 1n },
      Number(after.blockNumber - before.blockNumber),
    ] as const;
    const blocks = await take(await channel.getFilteredBlockEvents(range[0]), range[1]);
    const [bad, good] = blocks.flatMap((block) => block.toObject().filteredTransactionsList);
    expect(bad?.txid).toBe('garbage');
    expect(bad?.txValidationCode).not.toBe(TxValidationCode.VALID);
    expect(good?.transactionActions?.chaincodeActionsList).toEqual([
      {
        chaincodeEvent: {
          chaincodeId: 'open',
          txId: after.transactionId,
          eventName: 'after',
          payload: '',
        },
      },
    ]);
    const whole = await take(await channel.getBlockEvents(range[0]), range[1]);
    expect(whole.at(-1)?.getHeader()?.getNumber()).toBe(Number(after.blockNumber));
    expect(await take(await channel.getChaincodeEvents('open', range[0]), 1)).toMatchObject([
      { eventName: 'after' },
    ]);
  });
});

describe('bad requests', () => {
  it('are INVALID_ARGUMENT', async () => {
    const junk = Buffer.of(0xff);
    await withConnection(net.peers[0].endpoint, async (client) => {
      const calls = [
        () => client.unary(GatewayService.evaluate, {}),
        () =>
          client.unary(GatewayService.endorse, { proposedTransaction: { proposalBytes: junk } }),
        () => client.unary(GatewayService.submit, { preparedTransaction: { payload: junk } }),
        () => client.unary(GatewayService.commitStatus, { request: junk }),
        () => client.serverStream(GatewayService.chaincodeEvents, { request: junk }).next(),
      ];
      for (const call of calls)
        await expect(call()).rejects.toMatchObject({ code: Status.INVALID_ARGUMENT });
    });
  });
});

describe('access control', () => {
  it('ends open streams and refuses new calls once an ACL shuts the client out', async () => {
    const submitted = await open.submitAsync('emit', { arguments: ['last'] });
    const events = await channel.getChaincodeEvents('open', {
      startBlock: (await submitted.getStatus()).blockNumber,
    });
    onTestFinished(() => events.close());
    const stream = events[Symbol.asyncIterator]();
    expect((await stream.next()).value).toMatchObject({ eventName: 'last' });

    const resources = ['gateway/ChaincodeEvents', 'gateway/CommitStatus', 'event/FilteredBlock'];
    const acls = new Map(resources.map((name) => [name, { policyRef: '/Channel/Orderer/Admins' }]));
    const update = computeUpdate(net.config, (root) =>
      setValue(groupAt(root, 'Application'), 'ACLs', ACLs.encode({ acls })),
    );
    const access = { signer: net.peers[0].org.admin, orderer: ordererEndpoint() };
    await updateChannel(
      access,
      net.channelId,
      Envelope.encode(signUpdate(update, [net.peers[1].org.admin])),
    );

    await expect(stream.next()).rejects.toMatchObject({ code: Status.PERMISSION_DENIED });
    await expect(submitted.getStatus()).rejects.toMatchObject({ code: Status.PERMISSION_DENIED });
    await expect(take(await channel.getFilteredBlockEvents({ startBlock: 0n }), 1)).rejects.toThrow(
      '403',
    );
    expect(await take(await channel.getBlockEvents({ startBlock: 0n }), 1)).toHaveLength(1);
  });
});
