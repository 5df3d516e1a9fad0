// One peer's channel gossip on real stores, among neighbours that the test plays.
import { onTestFinished } from 'vitest';
import { pooledVerifier } from '../../src/crypto/verifier.js';
import { channelMac } from '../../src/peer/gossip/channel/eligibility.js';
import { startChannelGossip } from '../../src/peer/gossip/channel/start.js';
import type { Member, Mesh } from '../../src/peer/gossip/mesh.js';
import { isSignedBy, kindOf, signed, unsigned } from '../../src/peer/gossip/messages.js';
import { JoinedChannels } from '../../src/peer/joined-channels.js';
import { ordererTransport } from '../../src/peer/node.js';
import { peerSettings } from '../../src/peer/settings.js';
import { openStores } from '../../src/peer/stores.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { blockHeaderBytes, blockHeaderHash, buildBlock } from '../../src/wire/block.js';
import { sha256 } from '../../src/wire/bytes.js';
import { Metadata, SignatureHeader } from '../../src/wire/pb/common.js';
import { Envelope, GossipMessage, GossipMessageTag as Tag } from '../../src/wire/pb/gossip.js';
import { channelWith, ordererOrg, org1 } from './orderer.js';
import type { TestOrganization } from './organizations.js';
import { capturedLogging, folderWith } from './runtime.js';

export const CHANNEL = Buffer.from('mychannel');

export function neighbour(org: TestOrganization, name: string, { external = true } = {}) {
  const signer = org.enroll('peer', name);
  const pkiId = sha256(signer.serialized);
  const endpoint = `${name}:7051`;
  let seqNum = 0n;
  const now = () => ({ incNum: 1n, seqNum: ++seqNum });
  const state = (properties = {}, channelId = 'mychannel', by = signer) => {
    const channelMAC = channelMac(pkiId, channelId);
    const stateInfo = { pkiId, channelMAC, timestamp: now(), properties };
    return signed({ tag: Tag.CHAN_OR_ORG, stateInfo }, by);
  };
  const member: Member = {
    id: pkiId.toString('hex'),
    pkiId,
    mspId: org.mspId,
    identity: signer,
    serializedIdentity: signer.serialized,
    endpoint,
    internalEndpoint: endpoint,
    externalEndpoint: external ? endpoint : '',
    aliveEnvelope: Envelope.create({}),
  };
  return { ...member, name, signer, now, state };
}

type Neighbour = ReturnType<typeof neighbour>;

/** The block after `previous`, as an orderer would sign it. */
export function orderedBlock(previous, envelopes: Buffer[], signer = ordererOrg.orderer) {
  const { header } = previous;
  const block = buildBlock(header.number + 1n, blockHeaderHash(header), envelopes);
  const signatureHeader = SignatureHeader.encode({ creator: signer.serialized });
  const signature = signer.sign(Buffer.concat([signatureHeader, blockHeaderBytes(block.header)]));
  block.metadata.metadata[0] = Metadata.encode({ signatures: [{ signatureHeader, signature }] });
  return block;
}

function playedMesh(self: Neighbour, members: Neighbour[]) {
  const handlers = new Set<{ kind: string; handler }>();
  const sent: { to: string; message: GossipMessage }[] = [];
  const known = (id: string) => [self, ...members].find((it) => it.id === id);
  const mesh = {
    self,
    known,
    members: () => members,
    member: (id) => members.find((it) => it.id === id),
    onMembership: () => () => undefined,
    on(kind, handler) {
      const entry = { kind, handler };
      handlers.add(entry);
      return () => void handlers.delete(entry);
    },
    send({ payload }, to) {
      const message = GossipMessage.decode(payload);
      sent.push(...to.map(({ id }) => ({ to: known(id)?.name, message })));
    },
    sign: (message) => signed(message, self.signer),
    verify: (envelope, id) => isSignedBy(envelope, known(id)),
    now: self.now,
  } as Mesh;

  /** Takes an envelope, or a message to send unsigned. */
  async function hear(from: Neighbour, what) {
    const envelope = what.payload ? what : unsigned(what);
    const message = GossipMessage.decode(envelope.payload);
    const kind = kindOf(message);
    const reply = (answer) => mesh.send(unsigned(answer), [from]);
    const received = { content: message[kind], message, envelope, from, reply };
    for (const it of [...handlers]) if (it.kind === kind) await it.handler(received);
  }
  /** The messages of one kind sent since the last call. */
  function take(kind: keyof GossipMessage) {
    const taken = sent.filter(({ message }) => message[kind] !== undefined);
    for (const entry of taken) sent.splice(sent.indexOf(entry), 1);
    return taken.map(({ to, message }) => ({
      to,
      nonce: message.nonce,
      ...(message[kind] as object),
    }));
  }
  return { mesh, hear, take };
}

/** A follower in Org1MSP that tells everybody it may, and does nothing by the clock unless asked. */
export async function peerAmong(
  members: Neighbour[],
  gossip = {},
  self = neighbour(org1, 'self'),
  { genesis } = channelWith(),
  deliveryclient = {},
) {
  const { mesh, hear, take } = playedMesh(self, members);
  const never = 3_600_000;
  const intervals = {
    pullInterval: never,
    publishStateInfoInterval: never,
    requestStateInfoInterval: never,
  };
  const folder = folderWith();
  const usual = { orgLeader: false, propagatePeerNum: 99, ...intervals };
  const settings = peerSettings(
    { peer: { gossip: { ...usual, ...gossip }, deliveryclient } },
    folder,
  );
  const { logging, lines } = capturedLogging();
  const node = { settings, signer: self.signer, logging, metrics: disabledMetrics };
  const cleanup = new Cleanup();
  onTestFinished(() => cleanup.run());
  const channels = new JoinedChannels(await openStores({ folder, history: false }, node, cleanup), {
    ...node,
    mspId: self.mspId,
    verifier: pooledVerifier(),
    blocks: (tip, signal) => spread.blocks(tip, signal),
  });
  cleanup.defer(() => channels.stop());
  const spread = startChannelGossip({
    node,
    mesh,
    channels,
    transport: ordererTransport({ settings, tls: undefined }),
  });
  cleanup.defer(() => spread.stop());
  const channel = await channels.join(genesis);
  const others = () => spread.membersOf('mychannel')?.others() ?? [];
  return { self, spread, channels, channel, genesis, others, hear, take, lines };
}
