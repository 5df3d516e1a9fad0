// A real orderer on loopback, and the client calls that tests make of it.
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import type { ChannelConfig } from '../../src/channel/config.js';
import { type Seek, seekEnvelope } from '../../src/deliver/seek.js';
import { type OrdererSettingsInit, ordererSettings } from '../../src/orderer/settings.js';
import { startOrderer } from '../../src/orderer/start.js';
import { GrpcClient } from '../../src/runtime/grpc/client.js';
import type { ClientTls } from '../../src/runtime/tls.js';
import { openTransactionAt, type WholeBlock, wholeBlock } from '../../src/wire/block.js';
import { buildEnvelope } from '../../src/wire/envelope.js';
import { type Envelope, HeaderType, Status } from '../../src/wire/pb/common.js';
import {
  AtomicBroadcastService,
  BatchSize,
  type BroadcastResponse,
  ConsensusType,
  type DeliverResponse,
} from '../../src/wire/pb/orderer.js';
import type { Signer } from '../../src/wire/signing.js';
import {
  type ChannelOptions,
  computeUpdate,
  createChannel,
  groupAt,
  setValue,
  signUpdate,
} from './channel.js';
import { createOrganization, type TestOrganization } from './organizations.js';
import { capturedLogging, folderWith } from './runtime.js';

export const org1 = createOrganization('Org1MSP');
export const org2 = createOrganization('Org2MSP');
export const ordererOrg = createOrganization('OrdererMSP');
export const stranger = createOrganization('StrangerMSP');
export const expiredClient = org1.enroll('client', 'expired', {
  notBefore: new Date('2001-01-01'),
  notAfter: new Date('2002-01-01'),
});

/** Unless told otherwise, it cuts a block for each transaction and never by the clock. */
export function channelWith(options: ChannelOptions = {}) {
  const orderer = {
    batchTimeoutMs: 3_600_000,
    batchSize: { maxMessageCount: 1 },
    ...options.orderer,
  };
  return createChannel({ orgs: [org1, org2], ordererOrg, ...options, orderer });
}

/** Starts an orderer that stops when the test ends. Give the same `dir` again to restart it. */
export async function launchOrderer(init: OrdererSettingsInit = {}, dir = folderWith()) {
  const LocalMSPDir = ordererOrg.writeMspFolder(join(dir, 'msp'), ordererOrg.orderer);
  const General = { ListenPort: 0, LocalMSPDir, LocalMSPID: ordererOrg.mspId, ...init.General };
  const settings = ordererSettings({ FileLedger: { Location: 'data' }, ...init, General }, dir);
  const { logging, lines } = capturedLogging();
  const orderer = await startOrderer(settings, { logging });
  onTestFinished(() => orderer.stop());
  return { ...orderer, ...connect(orderer.address), dir, lines };
}

/** An orderer that has joined one channel. */
export async function launchChannel(options: ChannelOptions = {}, init: OrdererSettingsInit = {}) {
  const channel = channelWith(options);
  const orderer = await launchOrderer(init);
  await orderer.join(channel.genesis);
  return { ...channel, ...orderer };
}

/** The `TLS` section of a listener of the orderer organisation. */
export function tlsSection(...clients: TestOrganization[]) {
  const { certPem, keyPem } = ordererOrg.tls();
  const roots = Buffer.concat([ordererOrg, ...clients].map(({ tlsCa }) => tlsCa.certPem));
  const dir = folderWith({ cert: certPem, key: keyPem, roots });
  return {
    Enabled: true,
    Certificate: join(dir, 'cert'),
    PrivateKey: join(dir, 'key'),
    ClientAuthRequired: true,
    ClientRootCAs: [join(dir, 'roots')],
  };
}

export function clientTls(organization: TestOrganization) {
  const { certPem, keyPem } = organization.tls('client');
  return { roots: [ordererOrg.tlsCa.certPem], keyPair: { certificate: certPem, key: keyPem } };
}

export function connect(address: string, tls?: ClientTls) {
  const client = new GrpcClient({ address, tls });
  onTestFinished(() => client.close());

  /** Sends everything at once, and collects the responses until the stream ends. */
  const broadcast = async (...envelopes: Envelope[]) => {
    const stream = client.duplex(AtomicBroadcastService.broadcast);
    for (const envelope of envelopes) void stream.send(envelope);
    stream.end();
    const responses: BroadcastResponse[] = [];
    for await (const response of stream) responses.push(response);
    return responses;
  };

  const openDeliver = (...requests: Envelope[]) => {
    const stream = client.duplex(AtomicBroadcastService.deliver);
    for (const request of requests) void stream.send(request);
    stream.end();
    return stream;
  };

  /** The whole answer, as block numbers and status names. */
  const deliver = async (...requests: Envelope[]) => {
    const outline = [];
    for await (const response of openDeliver(...requests)) outline.push(outlineOf(response));
    return outline;
  };

  const blocks = async (start: Seek['start'], stop = start, options: Partial<Seek> = {}) => {
    const received: WholeBlock[] = [];
    for await (const { block } of openDeliver(seek(start, stop, options, ordererOrg.admin))) {
      if (block) received.push(wholeBlock({ ...block, data: block.data ?? { data: [] } }));
    }
    return received;
  };

  const block = async (position: Seek['start']) => wholeBlock((await blocks(position))[0] ?? {});

  return { broadcast, openDeliver, deliver, blocks, block };
}

function outlineOf({ block, status = Status.UNKNOWN }: DeliverResponse = {}) {
  return block ? Number(block.header?.number) : Status[status];
}

export function seek(
  start: Seek['start'],
  stop: Seek['stop'],
  options: Partial<Seek> = {},
  signer: Signer = org1.client,
) {
  return seekEnvelope({ channelId: 'mychannel', start, stop, ...options }, signer);
}

export function transaction(text: string, signer: Signer = org1.client, channelId = 'mychannel') {
  const header = { type: HeaderType.ENDORSER_TRANSACTION, channelId };
  return buildEnvelope(header, Buffer.from(text), signer);
}

/** The texts of a block of `transaction`s. */
export function textsOf(block: WholeBlock) {
  return block.data.data.map((_, index) => openTransactionAt(block, index).data.toString());
}

/** Sets one value of the Orderer group, and mentions nothing else, as configtxlator would. */
export function ordererUpdate(config: ChannelConfig, name: string, value: Buffer) {
  const update = computeUpdate(config, (root) => setValue(groupAt(root, 'Orderer'), name, value));
  return signUpdate(update, [ordererOrg.admin]);
}

export function batchSizeUpdate(
  config: ChannelConfig,
  maxMessageCount: number,
  maxBytes = 1 << 20,
) {
  const size = { maxMessageCount, absoluteMaxBytes: maxBytes, preferredMaxBytes: maxBytes };
  return ordererUpdate(config, 'BatchSize', BatchSize.encode(size));
}

export function consensusUpdate(config: ChannelConfig, change: Partial<ConsensusType>) {
  return ordererUpdate(config, 'ConsensusType', ConsensusType.encode({ type: 'solo', ...change }));
}

export function org2Removal(config: ChannelConfig) {
  const update = computeUpdate(config, (root) =>
    groupAt(root, 'Application').groups.delete('Org2MSP'),
  );
  return signUpdate(update, [org1.admin, org2.admin]);
}

export async function nextOf(stream: AsyncIterator<DeliverResponse, undefined>) {
  return outlineOf((await stream.next()).value);
}
