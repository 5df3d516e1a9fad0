// One peer, ledgerd's or Fabric's, with a solo orderer and chaincode servers in this process.
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { vi } from 'vitest';
import { APPLICATION_POLICIES } from '../../../src/admin/configtx/standard-policies.js';
import { joinChannel } from '../../../src/admin/peer/channel.js';
import { broadcast } from '../../../src/admin/peer/ordering.js';
import { propose } from '../../../src/admin/peer/proposal.js';
import { ordererSettings } from '../../../src/orderer/settings.js';
import { startOrderer } from '../../../src/orderer/start.js';
import { Cleanup } from '../../../src/runtime/cleanup.js';
import { dial } from '../../../src/runtime/grpc/client.js';
import { GrpcServer } from '../../../src/runtime/grpc/server.js';
import { silentLogger, silentLogging } from '../../../src/runtime/logging/logger.js';
import * as Shim from '../../../src/wire/pb/chaincode.js';
import { Block, BlockchainInfo } from '../../../src/wire/pb/common.js';
import { Capabilities } from '../../../src/wire/pb/config.js';
import {
  ChaincodeID,
  ChaincodeInput,
  ChaincodeSpec,
  ProcessedTransaction,
  Response,
  TxValidationCode,
} from '../../../src/wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../../src/wire/pb/policies.js';
import { parsePolicy } from '../../../src/policy/language.js';
import { buildProposal } from '../../../src/wire/proposal.js';
import { buildTransactionPayload } from '../../../src/wire/transaction.js';
import {
  computeUpdate,
  createChannel,
  groupAt,
  setValue,
  signUpdate,
} from '../../support/channel.js';
import { ANY_PORT, startEitherPeer } from '../../support/either-node.js';
import { createOrganization } from '../../support/organizations.js';

export type Scene = Awaited<ReturnType<typeof startScene>>;

export const until = <T>(step: () => Promise<T>) =>
  vi.waitFor(step, { timeout: 60_000, interval: 20 });

const Type = Shim.ChaincodeMessageType;

/** The builder takes a package that holds a file `src/id`, and names the server of that ID. */
const BUILDER = {
  detect: 'test -f "$1/src/id"',
  build: 'cp -r "$1/src/id" "$3" && cp "$2/metadata.json" "$SERVERS" && cp -r "$1" "$3/all"',
  release:
    'mkdir -p "$2/chaincode/server" && ' +
    'cp "$SERVERS/$(cat "$1/id")" "$2/chaincode/server/connection.json" && ' +
    'if [ -d "$1/all/META-INF" ]; then cp -r "$1/all/META-INF/statedb" "$2"; fi',
};

/** `more` is laid over the peer's settings. */
export async function startScene(cleanup: Cleanup, { fabric = undefined, env = {}, ...more } = {}) {
  const home = mkdtempSync(join(tmpdir(), 'ledgerd-lscc-'));
  cleanup.defer(() => rmSync(home, { recursive: true, force: true }));
  const orgs = [createOrganization('Org2MSP'), createOrganization('Org1MSP')];
  const [other, org] = orgs;
  const ordererOrg = createOrganization('OrdererMSP');
  const orderer = await launchOrderer(ordererOrg, join(home, 'orderer'));
  cleanup.defer(() => orderer.stop());
  const servers = writeBuilder(home);
  const ordering = await dial({ address: orderer.address });
  cleanup.defer(() => ordering.close());
  const admin = { signer: org.admin, peer: { address: '' } };
  let [running, peer, operationsAddress] = [new Cleanup(), undefined, ''];
  cleanup.defer(() => running.run());
  await restart(more);

  async function restart(settings = {}) {
    await running.run();
    running = new Cleanup();
    const chaincode = { externalBuilders: [{ name: 'test', path: home }], ...settings.chaincode };
    const plan = { org, home, fabric, env, cleanup: running };
    const started = await startEitherPeer(plan, { ...settings, chaincode });
    [admin.peer.address, operationsAddress] = [started.address, started.operationsAddress];
    peer = await dial(admin.peer);
    running.defer(() => peer.close());
  }

  async function call(channelId, chaincodeName, args, signer = org.admin) {
    const proposal = buildProposal({ channelId, chaincodeName, args }, signer);
    return { ...(await propose(peer, proposal)), proposal, signer };
  }

  async function read(channelId, name, ...args) {
    const { response } = await call('', 'qscc', [name, channelId, ...args]);
    if (response.status !== 200) throw new Error(response.message);
    return response.payload;
  }

  /** Gives the transaction's validation code. */
  async function commit({ proposal, payload: result, endorsement, signer }) {
    const { channelId, txId } = proposal.channelHeader;
    const payload = buildTransactionPayload(proposal, result, [endorsement]);
    await broadcast(ordering, { payload, signature: signer.sign(payload) });
    const found = await until(() => read(channelId, 'GetTransactionByID', txId));
    await untilCommitted(channelId);
    return TxValidationCode[ProcessedTransaction.decode(found).validationCode];
  }

  const heights = new Map<string, bigint>();
  function untilCommitted(channelId) {
    const wanted = (heights.get(channelId) ?? 1n) + 1n;
    heights.set(channelId, wanted);
    return until(async () => {
      const { height } = BlockchainInfo.decode(await read(channelId, 'GetChainInfo'));
      if (height < wanted) throw new Error(`${channelId} has only ${height} blocks`);
    });
  }

  /** Gives a function that switches the channel to V2_0. One organisation can define chaincode. */
  async function open(channelId: string, capabilities: string[], acls = {}) {
    const LifecycleEndorsement = { type: 'ImplicitMeta', rule: 'ANY Endorsement' } as const;
    const { genesis, config } = createChannel({
      channelId,
      orgs,
      ordererOrg,
      ordererEndpoints: [orderer.address],
      orderer: { batchSize: { maxMessageCount: 1 } },
      application: {
        capabilities,
        acls,
        policies: { ...APPLICATION_POLICIES, LifecycleEndorsement },
      },
    });
    await orderer.join(genesis);
    await joinChannel(admin, Block.encode(genesis));
    return async () => {
      const value = Capabilities.encode({ capabilities: new Map([['V2_0', {}]]) });
      const update = computeUpdate(config, (root) =>
        setValue(groupAt(root, 'Application'), 'Capabilities', value),
      );
      await broadcast(ordering, signUpdate(update, [org.admin, other.admin]));
      await untilCommitted(channelId);
    };
  }

  /** Starts the chaincode that packages with `key` in their `src/id` are built into. */
  async function serve(id: string, key = id) {
    if (existsSync(join(servers, key))) return;
    const server = chaincodeServer(id, key);
    cleanup.defer(() => server.stop(0));
    const connection = { address: await server.listen(), dial_timeout: '30s' };
    writeFileSync(join(servers, key), JSON.stringify(connection));
  }

  const builtLast = () => readFileSync(join(servers, 'metadata.json'), 'utf8');
  const metrics = async () => (await fetch(`http://${operationsAddress}/metrics`)).text();
  return { home, org, other, admin, call, commit, open, serve, restart, builtLast, metrics };
}

function launchOrderer(org, home: string) {
  const General = {
    ListenAddress: '127.0.0.1',
    ListenPort: 0,
    LocalMSPID: org.mspId,
    LocalMSPDir: org.writeMspFolder(join(home, 'msp'), org.orderer),
  };
  const listeners = { Admin: { ListenAddress: ANY_PORT }, Operations: { ListenAddress: ANY_PORT } };
  const values = { General, ...listeners, FileLedger: { Location: 'data' } };
  return startOrderer(ordererSettings(values, home), { logging: silentLogging });
}

function writeBuilder(home: string): string {
  const servers = join(home, 'servers');
  for (const folder of [servers, join(home, 'bin')]) mkdirSync(folder);
  for (const [name, script] of Object.entries(BUILDER)) {
    const text = `#!/bin/sh\nPATH=/usr/bin:/bin SERVERS='${servers}'\n${script}\n`;
    writeFileSync(join(home, 'bin', name), text, { mode: 0o755 });
  }
  return servers;
}

const bytes = (text: string) => Buffer.from(text);
const ownedByOrg1 = SignaturePolicyEnvelope.encode(parsePolicy("OR('Org1MSP.peer')"));

const REQUESTS = {
  get: (key, collection = '') => [Type.GET_STATE, Shim.GetState.encode({ key, collection })],
  put: (key, value, collection = '') => [
    Type.PUT_STATE,
    Shim.PutState.encode({ key, value: bytes(value), collection }),
  ],
  owner: (key) => [Type.GET_STATE_METADATA, Shim.GetStateMetadata.encode({ key })],
  own: (key) => [
    Type.PUT_STATE_METADATA,
    Shim.PutStateMetadata.encode({
      key,
      metadata: { metakey: 'VALIDATION_PARAMETER', value: ownedByOrg1 },
    }),
  ],
  find: (query) => [Type.GET_QUERY_RESULT, Shim.GetQueryResult.encode({ query })],
  call: (name, ...args) => [
    Type.INVOKE_CHAINCODE,
    ChaincodeSpec.encode({ chaincodeId: { name }, input: { args: args.map(bytes) } }),
  ],
};

/**
 * Its arguments are one of the requests above, or `refuse` or `crash`. It answers with its key and
 * what the peer said, and emits an event.
 */
function chaincodeServer(id: string, key: string) {
  const server = new GrpcServer({ address: ANY_PORT, setting: 'test', logger: silentLogger });
  server.duplex(Shim.ChaincodeService.connect, async (messages, replies) => {
    await replies.send({ type: Type.REGISTER, payload: ChaincodeID.encode({ name: id }) });
    for await (const { type, payload, txid, channelId } of messages) {
      const send = (type, payload, more = {}) =>
        replies.send({ type, payload, txid, channelId, ...more });
      const finish = (response) =>
        send(Type.COMPLETED, Response.encode(response), { chaincodeEvent: { eventName: 'done' } });
      if (type === Type.ERROR) await finish({ status: 500, message: String(payload) });
      if (type === Type.RESPONSE)
        await finish({ status: 200, message: key, payload: inner(payload, txid) });
      if (type !== Type.INIT && type !== Type.TRANSACTION) continue;
      const [name, ...args] = ChaincodeInput.decode(payload).args.map(String);
      if (name === 'crash') await send(Type.ERROR, bytes('crashed'));
      else if (name === 'refuse') await finish({ status: 500, message: 'refused' });
      else await send(...REQUESTS[name](...args));
    }
  });
  return server;
}

/** The answer of another chaincode comes in a message with the transaction's ID. */
function inner(payload: Buffer, txId: string): Buffer {
  return payload.includes(txId) ? Shim.ChaincodeMessage.decode(payload).payload : payload;
}
