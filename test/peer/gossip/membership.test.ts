import { describe, expect, test, vi } from 'vitest';
import { GossipMessage, GossipMessageTag } from '../../../src/wire/pb/gossip.js';
import {
  allAcquainted,
  channelOf,
  type MeshNode,
  PATIENTLY,
  sees,
  startMeshNode,
} from '../../support/mesh.js';
import { createOrganization } from '../../support/organizations.js';

vi.setConfig({ testTimeout: 60_000 });

const [org1, org2, org3] = ['Org1MSP', 'Org2MSP', 'Org3MSP'].map((id) => createOrganization(id));
const logs = (node: MeshNode, text: string) =>
  expect.poll(() => node.logged(text).length, PATIENTLY).toBe(1);

/** Waits for some rounds of announcements, in which anything that could leak would. */
async function someRounds(watcher: MeshNode, { id }: MeshNode) {
  const heard = new Set();
  const hear = () => heard.add(watcher.mesh.member(id)?.aliveEnvelope).size;
  await expect.poll(hear, PATIENTLY).toBeGreaterThan(5);
}

describe('within an organisation', () => {
  test.each([true, false])('peers meet through a bootstrap peer (TLS: %s)', async (tls) => {
    const first = await startMeshNode(org1, { tls });
    const second = await startMeshNode(org1, { tls, bootstrap: [first] });
    const third = await startMeshNode(org1, { tls, bootstrap: [second], hidden: true });
    await allAcquainted(first, second, third);
    expect(first.mesh.member(third.id)).toMatchObject({
      mspId: 'Org1MSP',
      endpoint: third.address,
      internalEndpoint: third.address,
      externalEndpoint: '',
    });
    const { aliveEnvelope } = third.mesh.member(first.id)!;
    expect(aliveEnvelope.secretEnvelope).toBeUndefined();
    expect(third.mesh.verify(aliveEnvelope, first.id)).toBe(true);
    expect(third.mesh.verify(aliveEnvelope, second.id)).toBe(false);
  });

  test('identities are pulled once announcements no longer carry them', async () => {
    const gossip = { publishCertPeriod: 1 };
    const hub = await startMeshNode(org1, { gossip });
    const one = await startMeshNode(org1, { gossip, bootstrap: [hub] });
    const other = await startMeshNode(org1, { gossip, bootstrap: [hub] });
    await allAcquainted(hub, one, other);
    await someRounds(one, other);
    const { payload } = one.mesh.member(other.id)!.aliveEnvelope;
    expect(GossipMessage.decode(payload).aliveMsg?.identity).toHaveLength(0);
  });

  test('a peer that stops is lost, and is found again with no bootstrap peer', async () => {
    const first = await startMeshNode(org1);
    const changes: boolean[] = [];
    first.mesh.onMembership((_, alive) => changes.push(alive));
    const second = await startMeshNode(org1, { bootstrap: [first] });
    await allAcquainted(first, second);
    await second.stop();
    await sees(first);
    const again = await startMeshNode(org1, { signer: second.signer, address: second.address });
    await allAcquainted(first, again);
    expect(changes).toEqual([true, false, true]);
  });

  test('one failed dial does not lose a peer', async () => {
    const first = await startMeshNode(org1);
    const second = await startMeshNode(org1, { bootstrap: [first] });
    await allAcquainted(first, second);
    await second.stop();
    const target = { id: second.id, endpoint: second.address };
    const push = () => first.mesh.sendWithAck({ privateData: {} }, target, 30_000).catch(String);
    await expect.poll(push, PATIENTLY).toContain('connection refused');
    expect(first.mesh.member(second.id)).toBeDefined();
  });

  test('a new certificate at the same address replaces the old', async () => {
    const first = await startMeshNode(org1);
    const old = await startMeshNode(org1, { bootstrap: [first] });
    await allAcquainted(first, old);
    await old.stop();
    await allAcquainted(first, await startMeshNode(org1, { address: old.address }));
  });

  test('a peer that stays connected but announces nothing expires', async () => {
    const gossip = { aliveExpirationTimeout: 300, reconnectInterval: 60_000 };
    const watcher = await startMeshNode(org1, { gossip });
    await startMeshNode(org1, { bootstrap: [watcher], gossip: { aliveTimeInterval: 60_000 } });
    await expect.poll(() => watcher.logged('silent for 300ms'), PATIENTLY).not.toEqual([]);
  });

  test('a peer is dropped when its certificate expires', async () => {
    const watcher = await startMeshNode(org1, { gossip: { aliveExpirationTimeout: 5000 } });
    const notAfter = new Date(Date.now() + 3_600_000);
    const signer = org1.enroll('peer', 'brief', { notAfter });
    const brief = await startMeshNode(org1, { bootstrap: [watcher], signer });
    await sees(watcher, brief);
    const clock = vi.spyOn(Date, 'now').mockReturnValue(notAfter.getTime() + 1000);
    try {
      await logs(watcher, 'Dropped a peer: its certificate expired');
      await logs(watcher, 'Refused a gossip connection: its certificate expired');
      expect(watcher.mesh.members()).toEqual([]);
    } finally {
      clock.mockRestore();
    }
  });
});

describe('across organisations', () => {
  test('anchor peers join them, and hidden peers and internal endpoints stay inside', async () => {
    const anchor = await startMeshNode(org1);
    const open = await startMeshNode(org1, { bootstrap: [anchor] });
    const hidden = await startMeshNode(org1, { bootstrap: [anchor], hidden: true });
    const foreign = await startMeshNode(org2);
    const heard: Buffer[] = [];
    for (const kind of ['aliveMsg', 'memReq', 'memRes', 'dataDig', 'dataUpdate'] as const) {
      foreign.mesh.on(kind, ({ envelope: { payload, secretEnvelope } }) => {
        heard.push(payload, secretEnvelope?.payload ?? payload);
      });
    }
    const config = channelOf([org1, org2], { anchors: [anchor] });
    for (const node of [anchor, open, hidden, foreign]) node.configure(config);

    await sees(foreign, anchor, open);
    await sees(open, anchor, hidden, foreign);
    await someRounds(foreign, open);
    await sees(hidden, anchor, open);
    expect(foreign.mesh.member(open.id)).toMatchObject({
      endpoint: open.node.endpoints.external,
      internalEndpoint: '',
    });
    const everything = Buffer.concat(heard);
    expect(everything.includes(open.node.endpoints.external)).toBe(true);
    for (const secret of [anchor.address, open.address, hidden.address, hidden.mesh.self.pkiId]) {
      expect(everything.includes(secret)).toBe(false);
    }
  });

  test('one organisation is not told of a third', async () => {
    const [hub, left, right] = await Promise.all([org1, org2, org3].map((it) => startMeshNode(it)));
    const config = channelOf([org1, org2, org3], { anchors: [hub] });
    for (const node of [hub, left, right]) node.configure(config);
    await sees(hub, left, right);
    await someRounds(left, hub);
    await sees(left, hub);
    expect(left.mesh.known(right.id)).toBeUndefined();
  });

  test('anchor peers and revocations follow the configuration', async () => {
    const [ours, theirs] = await Promise.all([org1, org2].map((it) => startMeshNode(it)));
    for (const node of [ours, theirs]) node.configure(channelOf([org1, org2]));
    const anchors = [ours];
    for (const node of [ours, theirs]) node.configure(channelOf([org1, org2], { anchors }));
    await allAcquainted(ours, theirs);

    ours.configure(channelOf([org1, org2], { anchors, revoked: [theirs] }));
    expect(ours.mesh.members()).toEqual([]);
    expect(ours.mesh.known(theirs.id)).toBeUndefined();
    expect(ours.logged('Dropped a peer')).toEqual([expect.stringContaining('revoked')]);
    await logs(theirs, 'A peer refused this one');
    expect(ours.logged('Refused a gossip connection')).toEqual([
      expect.stringContaining('revoked'),
    ]);
  });

  test('a peer stays while any one channel accepts it', async () => {
    const [ours, theirs] = await Promise.all([org1, org2].map((it) => startMeshNode(it)));
    for (const node of [ours, theirs]) node.configure(channelOf([org1, org2], { anchors: [ours] }));
    ours.configure(channelOf([org1, org2], { channelId: 'other' }));
    await allAcquainted(ours, theirs);
    ours.configure(channelOf([org1]));
    expect(ours.mesh.member(theirs.id)).toBeDefined();
    ours.configure(channelOf([org1], { channelId: 'other' }));
    expect(ours.mesh.member(theirs.id)).toBeUndefined();
  });

  test('a bootstrap peer must be of the same organisation', async () => {
    const theirs = await startMeshNode(org2);
    theirs.configure(channelOf([org1, org2]));
    const ours = await startMeshNode(org1, { bootstrap: [theirs] });
    ours.configure(channelOf([org1, org2]));
    await logs(ours, "it isn't in our organization, Org1MSP, but in Org2MSP");
    expect([...ours.mesh.members(), ...theirs.mesh.members()]).toEqual([]);
  });

  test('a hidden peer answers no other organisation', async () => {
    const hidden = await startMeshNode(org1, { hidden: true });
    const foreign = await startMeshNode(org2);
    for (const node of [hidden, foreign]) node.configure(channelOf([org1, org2]));
    const memReq = { selfInformation: foreign.mesh.self.aliveEnvelope };
    const request = foreign.mesh.sign({ tag: GossipMessageTag.EMPTY, memReq });
    foreign.mesh.send(request, [{ id: hidden.id, endpoint: hidden.address }]);
    await logs(hidden, 'only if both set peer.gossip.externalEndpoint');
    expect([...hidden.mesh.members(), ...foreign.mesh.members()]).toEqual([]);
  });
});
