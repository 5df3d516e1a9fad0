import { describe, expect, it } from 'vitest';
import { digestOf, signaturesDigest } from '../../../src/orderer/consensus/bft/core/proposal.js';
import { Proposal, Signature, ViewData, ViewMetadata } from '../../../src/wire/pb/bft.js';
import { Bench, proposalOf, signatureOf } from './bench.js';

const first = proposalOf('a');
const second = proposalOf('b', { latestSequence: 2n, decisionsInView: 1n });
const follower = (settings = {}) => new Bench(2n, settings).start();
const signers = (bench: Bench) =>
  bench.decisions.map(({ signatures }) => signatures.map(({ signer }) => signer));
const recipients = (sent: { to: bigint }[]) => sent.map(({ to }) => to);
const decided = (proposal: Proposal) => ({ proposal, signatures: [] });

function proposed(bench: Bench) {
  const [offer] = bench.take('prePrepare');
  if (!offer?.proposal) throw new Error('nothing was proposed');
  return { ...offer, proposal: offer.proposal, ...ViewMetadata.decode(offer.proposal.metadata) };
}

describe("digests, against Go's encoding/asn1", () => {
  const [p, h] = [Buffer.from('p'), Buffer.from('h')];
  const long = { payload: Buffer.alloc(70_000, 7), header: h, metadata: Buffer.alloc(128, 1) };
  it.each([
    [{}, 'cc67164898e13d2ad50b32e740d8841aef5d0be6daefdf13492405ab087f793f'],
    [
      { ...long, verificationSequence: 128n },
      '895440e9d81e1f8ff5f7eb99d6ffc555a5d32a3a78d77f0da1ef9d6cb3d621b0',
    ],
    [
      { payload: p, header: h, verificationSequence: 2n ** 64n - 1n },
      '5029251edebc26458a54bc431a1606ed209ad4cfd3dfadd1529d1561076cf64f',
    ],
    [
      { payload: p, verificationSequence: 2n ** 64n - 129n },
      '0e5c8e6c70323ccab4038a86374ecdb5b2a8f380c4f5c6687c5bf02d16a0232e',
    ],
  ])('of proposal %#', (fields, digest) => {
    expect(digestOf(Proposal.create(fields))).toBe(digest);
  });

  it('of signatures', () => {
    const signatures = [
      Signature.create({ signer: 1n, value: Buffer.from('v'), msg: Buffer.alloc(200, 2) }),
      Signature.create({ signer: 300n, msg: Buffer.from('m') }),
    ];
    expect(signaturesDigest(signatures).toString('hex')).toBe(
      '04f1701132bad9ed45662bddb2a6c6c38b77ee3bbd8a46d154dd63e5694b458c',
    );
  });
});

describe('a round', () => {
  it('takes a quorum of prepares to commit, and of commits to decide', async () => {
    const bench = await follower();
    await bench.offer(1n, first);
    expect(recipients(bench.take('prepare'))).toEqual([1n, 3n, 4n]);
    await bench.prepare([1n, 1n, 2n, 9n], first);
    await bench.prepare([3n], proposalOf('other'));
    expect(bench.take('commit')).toEqual([]);
    await bench.prepare([4n], first);
    expect(recipients(bench.take('commit'))).toEqual([1n, 3n, 4n]);
    await bench.commit([1n, 1n, 9n], first);
    expect(bench.decisions).toEqual([]);
    await bench.commit([4n], first);
    expect(signers(bench)).toEqual([[1n, 2n, 4n]]);
  });

  it("counts neither a false signature nor another node's", async () => {
    const bench = await follower();
    await bench.offer(1n, first);
    await bench.prepare([1n, 3n], first);
    await bench.commit([1n], first);
    const vote = { seq: 1n, digest: digestOf(first) };
    await bench.hear([3n], { commit: { ...vote, signature: signatureOf(3n, second) } });
    await bench.hear([3n], { commit: { ...vote, signature: signatureOf(4n, first) } });
    expect(bench.decisions).toEqual([]);
    await bench.commit([4n], first);
    expect(signers(bench)).toEqual([[1n, 2n, 4n]]);
  });

  it('gets to the honest commits while a liar keeps replacing its own', async () => {
    const checks: (() => void)[] = [];
    const bench = await new Bench(2n).start({
      verifyCommits: (_proposal, all) =>
        new Promise((resolve) => checks.push(() => resolve(all.map((it) => it.signer !== 3n)))),
    });
    await bench.offer(1n, first);
    await bench.prepare([1n, 4n], first);
    await bench.commit([3n, 1n, 4n], first);
    for (let round = 0; round < 3; round++) {
      await bench.commit([3n], proposalOf('other'));
      await bench.commit([3n], first);
      checks.shift()?.();
      await bench.pass(0);
    }
    expect(signers(bench)).toEqual([[1n, 2n, 4n]]);
  });

  it('follows a quorum although a liar has padded its copy of the proposal', async () => {
    const bench = await new Bench(2n).start({
      verifyCommits: (proposal, all) => Promise.resolve(all.map(() => !proposal.unknownFields)),
    });
    await bench.offer(3n, { ...first, unknownFields: Buffer.of(0x78, 1) });
    await bench.commit([1n, 3n, 4n], first);
    await bench.offer(1n, first);
    expect(signers(bench)).toEqual([[1n, 3n, 4n]]);
  });

  it("prepares only the leader's first proposal", async () => {
    const bench = await follower();
    await bench.offer(3n, proposalOf('usurper'));
    await bench.offer(1n, first);
    await bench.offer(1n, proposalOf('rival'));
    expect(new Set(bench.take('prepare').map(({ digest }) => digest))).toEqual(
      new Set([digestOf(first)]),
    );
  });

  it.each([
    ['an invalid request', proposalOf('bad')],
    ['another view', proposalOf('a', { viewId: 1n })],
    ['another sequence', proposalOf('a', { latestSequence: 2n })],
    ['a wrong count of decisions', proposalOf('a', { decisionsInView: 1n })],
    ['a blacklist', proposalOf('a', { blackList: [3n] })],
    ['another configuration', proposalOf('a', {}, 1n)],
    ['malformed metadata', Proposal.create({ metadata: Buffer.of(0xff) })],
  ])('complains of a proposal with %s', async (_name, proposal) => {
    const bench = await follower();
    await bench.hear([1n], { prePrepare: { seq: 1n, proposal } });
    expect(bench.take('prepare')).toEqual([]);
    expect(bench.take('viewChange')[0]).toMatchObject({ nextView: 1n });
  });

  it('keeps the messages of later sequences until their turn', async () => {
    const bench = await follower();
    await bench.decide(proposalOf('c', { latestSequence: 3n, decisionsInView: 2n }), [1n, 3n]);
    await bench.decide(second, [1n, 3n]);
    await bench.decide(first, [1n, 3n]);
    expect(bench.replica.status().sequence).toBe(4n);
  });

  it('cuts a batch when it is full, or when its time is up', async () => {
    const bench = await new Bench(1n).start();
    await bench.submit('a', 'b', 'c');
    const { proposal } = proposed(bench);
    expect(proposal.payload.toString()).toBe('a b');
    await bench.decide(proposal, [2n, 3n]);
    await bench.pass(49);
    expect([bench.take('prePrepare'), bench.wakeInMs]).toEqual([[], 1]);
    await bench.pass(1);
    expect(proposed(bench)).toMatchObject({ seq: 2n, decisionsInView: 1n });
  });

  it('decides alone in a cluster of one', async () => {
    const bench = await new Bench(1n, {}, [1n]).start();
    await bench.submit('a', 'b');
    expect(signers(bench)).toEqual([[1n]]);
  });

  it('sends its proposal again to those that have not prepared it', async () => {
    const bench = await new Bench(1n).start();
    await bench.submit('a', 'b');
    await bench.prepare([3n], proposed(bench).proposal);
    await bench.pass(1000);
    expect(recipients(bench.take('prePrepare'))).toEqual([2n, 4n]);
  });

  it('helps a node that lags, and does not answer help', async () => {
    const bench = await follower();
    await bench.decide(first, [1n, 3n]);
    await bench.start();
    await bench.hear([4n], { prepare: { seq: 1n, digest: digestOf(first), assist: true } });
    await bench.prepare([4n], first);
    await bench.commit([4n], first);
    expect(bench.take('prepare')).toMatchObject([{ to: 4n, assist: true }]);
    expect(bench.take('commit')).toMatchObject([
      { to: 4n, assist: true, signature: signatureOf(2n, first) },
    ]);
  });

  it('signs once its key is back, and meanwhile follows a quorum', async () => {
    const bench = await follower();
    bench.canSign = false;
    await bench.decide(first, [1n, 3n]);
    await bench.commit([4n], first);
    await bench.decide(second, [1n, 3n]);
    expect([signers(bench), bench.take('commit')]).toEqual([[[1n, 3n, 4n]], []]);
    bench.canSign = true;
    await bench.pass(500);
    expect(signers(bench)[1]).toEqual([1n, 2n, 3n]);
  });

  it('drops what is malformed, padded or empty', async () => {
    const bench = await follower();
    // One warning will do for the same sender.
    for (const byte of [0xff, 0xfe]) bench.replica.receive(3n, Buffer.of(byte));
    await bench.hear([1n], { prepare: { seq: 1n, digest: 'x'.repeat(70_000) } });
    for (const empty of [{}, { prePrepare: { seq: 1n } }, { commit: { seq: 1n } }])
      await bench.hear([1n], empty);
    expect(bench.warnings).toEqual(['Dropped a BFT message', 'Dropped a BFT message']);
    await bench.decide(first, [1n, 3n]);
    expect([bench.decisions.length, bench.failures]).toEqual([1, []]);
  });
});

describe('the log', () => {
  it('holds votes and the delivery until it is synced', async () => {
    const bench = await follower();
    bench.diskHangs = true;
    await bench.decide(first, [1n, 3n]);
    expect([bench.take('prepare'), bench.take('commit'), bench.decisions]).toEqual([[], [], []]);
    bench.diskHangs = false;
    for (const finish of bench.syncs) finish();
    await bench.pass(0);
    expect([bench.take('commit').length, bench.decisions.length]).toEqual([3, 1]);
  });

  it('brings back the votes of a proposal, and so refuses a rival', async () => {
    const bench = await follower();
    await bench.offer(1n, first);
    await bench.prepare([1n, 3n], first);
    await bench.start();
    await bench.offer(1n, proposalOf('rival'));
    const digests = [...bench.take('prepare'), ...bench.take('commit')].map(({ digest }) => digest);
    expect(digests).toEqual(new Array(6).fill(digestOf(first)));
  });

  it('has a leader repeat its proposal, also after compaction', async () => {
    const bench = await new Bench(1n).start();
    for (let round = 0; round < 20; round++) {
      await bench.submit(`a${round}`, `b${round}`);
      const { proposal } = proposed(bench);
      await bench.start();
      expect(proposed(bench).proposal).toEqual(proposal);
      await bench.decide(proposal, [2n, 3n]);
    }
    const disk = bench.disk.mount();
    expect(await disk.list('/wal/ledgerd-bft')).toEqual([expect.not.stringMatching(/^0*1\./)]);
  });

  it('keeps a promise not to vote in the view, and what was in flight', async () => {
    const bench = await new Bench(3n).start();
    await bench.offer(1n, first);
    await bench.hear([2n, 4n], { viewChange: { nextView: 1n } });
    await bench.start();
    await bench.prepare([1n, 2n], first);
    expect([bench.take('prepare'), bench.take('commit')]).toEqual([[], []]);
    const report = ViewData.decode(bench.take('viewData')[0]?.rawViewData ?? Buffer.of());
    expect(report).toMatchObject({
      nextView: 1n,
      inFlightProposal: first,
      inFlightPrepared: false,
    });
    await bench.commit([1n, 2n, 4n], first);
    expect(signers(bench)).toEqual([[1n, 2n, 4n]]);
  });

  it('keeps a node whose ledger has lost decisions from voting on them again', async () => {
    const bench = await follower();
    await bench.decide(first, [1n, 3n]);
    await bench.offer(1n, second);
    bench.elsewhere.push(...bench.decisions.splice(0));
    await bench.start();
    await bench.offer(1n, proposalOf('rival'));
    await bench.pass(2000);
    expect(new Set(bench.take('prepare').map(({ digest }) => digest))).toEqual(
      new Set([digestOf(second)]),
    );
  });

  it('neither votes nor vouches for a view below the sequence at which it entered it', async () => {
    const bench = await new Bench(3n).start();
    await bench.decide(first, [1n, 2n]);
    await bench.hear([1n, 2n], { stateTransferResponse: { viewNum: 1n, sequence: 2n } });
    bench.elsewhere.push(...bench.decisions.splice(0));
    await bench.start();
    await bench.offer(2n, proposalOf('rival', { viewId: 1n }));
    await bench.hear([4n], { stateTransferRequest: {} });
    expect(bench.take('prepare')).toEqual([]);
    expect(bench.take('stateTransferResponse')).toEqual([{ to: 4n, viewNum: 1n, sequence: 2n }]);
    await bench.pass(2000);
    await bench.offer(2n, proposalOf('b', { viewId: 1n, latestSequence: 2n }));
    expect(bench.take('prepare')).toHaveLength(3);
  });

  it('reports to no view change until it has the decisions that it lost', async () => {
    const bench = await new Bench(3n).start();
    await bench.decide(first, [1n, 2n]);
    await bench.offer(1n, second);
    await bench.prepare([1n, 2n], second);
    bench.elsewhere.push(...bench.decisions.splice(0));
    await bench.start();
    await bench.hear([1n, 4n], { viewChange: { nextView: 1n } });
    expect(bench.take('viewData')).toEqual([]);
    await bench.pass(2000);
    const report = ViewData.decode(bench.take('viewData')[0]?.rawViewData ?? Buffer.of());
    expect(report).toMatchObject({ inFlightProposal: second, inFlightPrepared: true });
  });

  it('stops when a decision cannot be stored', async () => {
    const error = new Error('no space left');
    const bench = await new Bench(2n).start({ deliver: () => Promise.reject(error) });
    await bench.decide(first, [1n, 3n]);
    expect(bench.failures).toEqual([error]);
    expect(bench.replica.submit({ id: 'b', bytes: Buffer.of(1) })).toBe('stopped');
    await bench.replica.stop();
  });
});

describe('rotation', () => {
  it('passes the lead on, with the signatures of the last decision', async () => {
    const bench = await follower({ decisionsPerLeader: 1 });
    await bench.submit('b', 'c');
    await bench.decide(first, [1n, 3n]);
    const offer = proposed(bench);
    expect(offer.prevCommitSignatures).toEqual(bench.decisions[0]?.signatures);
    expect(offer.prevCommitSignatureDigest).toEqual(signaturesDigest(offer.prevCommitSignatures));
  });

  it.each([
    ['false', [signatureOf(4n, second)], true, 0],
    ['not in its metadata', [signatureOf(4n, first)], false, 0],
    ['good', [signatureOf(4n, first)], true, 3],
  ])(
    'checks signatures on the last decision that are %s',
    async (_name, previous, bound, prepares) => {
      const bench = await follower({ decisionsPerLeader: 3 });
      await bench.decide(first, [1n, 3n]);
      bench.take('prepare');
      const prevCommitSignatureDigest = signaturesDigest(bound ? previous : []);
      const metadata = { latestSequence: 2n, decisionsInView: 1n, prevCommitSignatureDigest };
      await bench.offer(1n, proposalOf('b', metadata), previous);
      expect(bench.take('prepare')).toHaveLength(prepares);
    },
  );

  it('blacklists the last f deposed leaders, and passes them over', async () => {
    const bench = new Bench(4n, { decisionsPerLeader: 1 });
    bench.decisions.push(decided(first));
    await bench.start();
    await bench.hear([1n, 2n], { stateTransferResponse: { viewNum: 3n, sequence: 2n } });
    await bench.submit('b', 'c');
    const { proposal, blackList } = proposed(bench);
    expect(blackList).toEqual([3n]);
    await bench.decide(proposal, [1n, 2n]);
    const leaders = [];
    for (let count = 1n; count < 4n; count++) {
      const { leader } = bench.replica.status();
      leaders.push(leader);
      const metadata = {
        viewId: 3n,
        latestSequence: 2n + count,
        decisionsInView: count,
        blackList,
      };
      await bench.decide(proposalOf(`r${count}`, metadata), [leader, 3n]);
    }
    expect(leaders).toEqual([1n, 2n, 4n]);
  });

  it('has a blacklisted node forward its requests, however fast the lead moves', async () => {
    const bench = new Bench(4n, { decisionsPerLeader: 1 });
    bench.decisions.push(decided(proposalOf('a', { blackList: [4n] })));
    await bench.start();
    await bench.submit('mine');
    for (let count = 1n; count < 3n; count++) {
      await bench.pass(900);
      const metadata = { latestSequence: 1n + count, decisionsInView: count, blackList: [4n] };
      await bench.decide(proposalOf(`r${count}`, metadata), [bench.replica.status().leader, 1n]);
    }
    await bench.pass(900);
    expect([bench.decisions.length, bench.forwarded]).toEqual([3, [[1n, 'mine']]]);
  });
});

describe('watching the leader', () => {
  it('complains after a silence, which only the leader can break', async () => {
    const bench = await (await follower()).pass(59_000);
    await bench.hear([1n], { heartBeat: { seq: 1n } });
    await bench.pass(59_000);
    await bench.hear([3n], { heartBeat: { seq: 1n } });
    expect(bench.take('viewChange')).toEqual([]);
    await bench.pass(1000);
    expect(bench.take('viewChange')).toHaveLength(3);
  });

  it('forwards a request, and then complains', async () => {
    const bench = await follower();
    await bench.submit('a');
    await bench.pass(21_000);
    expect([bench.forwarded, bench.take('viewChange')]).toEqual([[[1n, 'a']], []]);
    await bench.pass(2000);
    expect(bench.take('viewChange')).toHaveLength(3);
  });

  it('gives heartbeats, until it cannot get its own requests decided', async () => {
    const bench = await (await new Bench(1n).start()).pass(6000);
    expect(bench.take('heartBeat')).toHaveLength(3);
    await bench.submit('a');
    await bench.pass(23_000);
    bench.take('heartBeat');
    bench.take('prePrepare');
    await bench.pass(12_000);
    expect([bench.take('heartBeat'), bench.take('prePrepare')]).toEqual([[], []]);
  });
});

describe('catching up', () => {
  it('syncs on the word of f+1 nodes, and empties its pool of what that brings', async () => {
    const bench = await follower();
    await bench.submit('a');
    bench.elsewhere.push(decided(first), decided(second));
    await bench.commit([3n], second);
    await bench.pass(5000);
    expect(bench.syncCount).toBe(0);
    await bench.commit([4n], second);
    await bench.pass(2000);
    expect(bench.replica.status()).toMatchObject({
      sequence: 3n,
      decisionsInView: 2n,
      poolSize: 0,
    });
  });

  it('syncs ever more seldom for a leader that only claims to be ahead', async () => {
    const bench = await follower();
    for (let second = 0; second < 50; second++) {
      await bench.hear([1n], { heartBeat: { seq: 9n } });
      await bench.pass(1000);
    }
    expect(bench.syncCount).toBeGreaterThan(1);
    expect(bench.syncCount).toBeLessThan(6);
  });

  it('enters a view that f+1 vouch for, once it has their decisions', async () => {
    const bench = await follower();
    await bench.hear([1n], { stateTransferResponse: { viewNum: 9n, sequence: 1n } });
    await bench.hear([3n, 4n], { stateTransferResponse: { viewNum: 2n, sequence: 2n } });
    expect(bench.replica.status().view).toBe(0n);
    bench.elsewhere.push(decided(first));
    await bench.pass(3000);
    await bench.start();
    expect(bench.replica.status()).toMatchObject({ view: 2n, leader: 3n, decisionsInView: 0n });
    await bench.hear([1n], { heartBeat: {} });
    expect(bench.take('heartBeatResponse')).toEqual([{ to: 1n, view: 2n }]);
  });

  it('reports the view that it has entered, not one that it has promised', async () => {
    const bench = await follower();
    await bench.hear([3n, 4n], { viewChange: { nextView: 1n } });
    await bench.hear([3n], { stateTransferRequest: {} });
    expect(bench.take('stateTransferResponse')).toEqual([{ to: 3n, viewNum: 0n, sequence: 1n }]);
  });
});

describe('reconfiguration', () => {
  async function reconfigured(nodes: bigint[], before?: (bench: Bench) => Promise<void>) {
    const bench = await follower();
    await before?.(bench);
    bench.nextMembership = { ...bench.membership, nodes, verificationSequence: 1n };
    await bench.decide(first, [1n, 3n]);
    return bench;
  }
  const next = proposalOf('b', { latestSequence: 2n, decisionsInView: 1n }, 1n);

  it('drops requests that have become invalid', async () => {
    const bench = await reconfigured([1n, 2n, 3n, 4n], (it) => it.submit('revoked', 'kept'));
    expect(bench.replica.pending().map(({ id }) => id)).toEqual(['kept']);
  });

  it('takes the new quorum, without the early votes of a node that has left', async () => {
    const bench = await reconfigured([1n, 2n, 3n, 5n, 6n], (it) => it.prepare([4n], next));
    await bench.decide(next, [1n, 3n]);
    expect(bench.replica.status().phase).toBe('proposed');
    await bench.prepare([5n], next);
    await bench.commit([6n], next);
    expect(signers(bench)[1]).toEqual([1n, 2n, 3n, 6n]);
  });

  it('leaves an evicted node idle', async () => {
    const bench = await reconfigured([1n, 3n, 4n]);
    bench.take('prepare');
    await bench.offer(1n, next);
    expect([bench.replica.status().evicted, bench.take('prepare')]).toEqual([true, []]);
  });
});
