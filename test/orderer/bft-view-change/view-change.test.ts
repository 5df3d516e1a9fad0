import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { digestOf, sameProposal } from '../../../src/orderer/consensus/bft/core/proposal.js';
import type { InFlight } from '../../../src/orderer/consensus/bft/core/seams.js';
import {
  choose,
  chooseAsFabric,
} from '../../../src/orderer/consensus/bft/core/view-change/selection.js';
import { ViewChange } from '../../../src/orderer/consensus/bft/core/view-change/view-change.js';
import { BftMessage, Proposal, type SignedViewData, ViewData } from '../../../src/wire/pb/bft.js';
import { decision, Host, proposal, report } from './host.js';

const [P, Q] = [proposal('P', 6n), proposal('Q', 6n)];
const ACCEPTED = { inFlightProposal: P };
const PREPARED = { inFlightProposal: P, inFlightPrepared: true };
const CHOOSING_NONE = [report(2n), report(1n), report(4n)];
const CHOOSING_P = [report(2n, PREPARED), report(1n, ACCEPTED), report(4n)];

/** A node that has promised view 1, which node 2 leads. */
async function changing(id = 3n) {
  const host = new Host(id);
  await host.vote([1n, 4n]);
  host.said();
  return host;
}

/** With a field that neither the digest nor a signature covers. */
function padded(made: Proposal) {
  return Proposal.decode(Buffer.concat([Proposal.encode(made), Buffer.of(0x78, 1)]));
}

function newView(host: Host, signedViewData: SignedViewData[], from = 2n) {
  return host.hear([from], { newView: { signedViewData } });
}

async function collect(host: Host, reports: SignedViewData[]) {
  for (const viewData of reports) await host.hear([viewData.signer], { viewData });
}

function confirm(host: Host, senders: bigint[], locked: boolean, nextView = 1n, chosen = P) {
  const confirmation = { seq: 6n, digest: digestOf(chosen), locked };
  return host.hear(senders, { viewChange: { nextView, confirmation } });
}

describe('asking for a view', () => {
  it('keeps working in the old view until a quorum asks, then reports to the next leader', async () => {
    const host = new Host(3n);
    host.changer.complain('silence');
    host.changer.complain('silence');
    await host.vote([1n, 1n, 3n, 9n]);
    expect([host.said(), host.promisedView]).toEqual([['all: ask 1'], 0n]);
    await host.vote([4n]);
    expect([host.said(), host.promisedView, host.timersRun]).toEqual([['2: report'], 1n, false]);
  });

  it.each([
    [false, 4],
    [true, 3],
  ])('with SpeedUpViewChange %s joins after %i of 7', async (speedUpViewChange, needed) => {
    const host = new Host(7n, 7, { speedUpViewChange });
    await host.vote([1n, 2n, 3n].slice(0, needed - 1));
    expect(host.said()).toEqual([]);
    await host.vote([4n]);
    expect(host.said()[0]).toBe('all: ask 1');
    expect(host.promisedView).toBe(speedUpViewChange ? 0n : 1n);
  });

  it('skips to a view that an honest node asks for, and leads Fabric there step by step', async () => {
    const host = new Host(3n);
    await host.hear([2n], { viewChange: { nextView: 2n } });
    await host.vote([1n], 0n);
    await host.vote([4n], 2n ** 64n - 1n);
    expect(host.promisedView).toBe(2n);
    host.said();
    await host.vote([1n], 4n);
    expect(host.said()).toEqual(['2: ask 2', '2: ask 3', 'all: ask 4', '1: report']);
  });

  it('resends, and gives each further view more time', async () => {
    const host = await changing();
    await host.pass(5000);
    expect(host.said()).toEqual(['all: ask 1', '2: report']);
    await host.pass(15_000);
    expect([host.changer.nextView, host.promisedView, host.syncs]).toEqual([2n, 1n, 1]);
    await host.vote([1n, 4n], 2n);
    await host.pass(39_999);
    expect(host.changer.nextView).toBe(2n);
    await host.pass(1);
    expect(host.changer.nextView).toBe(3n);
  });

  it('never runs ahead alone, and stops asking once the leader is seen to work', async () => {
    const host = new Host(3n);
    host.changer.complain('silence');
    for (let round = 0; round < 3; round++) await host.pass(20_000);
    expect([host.changer.nextView, host.syncs]).toEqual([1n, 3]);
    host.decide(decision(6n));
    await host.pass(20_000);
    expect([host.changer.nextView, host.syncs]).toEqual([0n, 3]);
  });

  it('names its channel in its report', async () => {
    const host = new Host(3n);
    await host.vote([1n, 4n]);
    const reports = host.sent.flatMap(({ message }) => message.viewData ?? []);
    expect(reports.map((it) => ViewData.decode(it.rawViewData).channel)).toEqual(['mychannel']);
  });

  it('reports when its key comes back', async () => {
    const host = new Host(3n);
    host.canSign = false;
    await host.vote([1n, 4n]);
    expect(host.said()).toEqual(['all: ask 1']);
    host.canSign = true;
    await host.pass(100);
    expect(host.said()).toEqual(['2: report']);
  });

  it('needs nobody in a cluster of one', () => {
    const host = new Host(1n, 1);
    host.changer.complain('test');
    expect(host.view).toBe(1n);
  });
});

describe('the next leader', () => {
  it('announces a quorum of reports, its own first, even ones that came early', async () => {
    const host = new Host(2n);
    await collect(host, [report(1n), report(4n, {}, decision(4n))]);
    await host.vote([1n, 4n]);
    expect([host.said(), host.view]).toEqual([['all: ask 1', 'all: new view of 2,1,4'], 1n]);
  });

  it('first stores the decision that it missed', async () => {
    const host = await changing(2n);
    await collect(host, [report(1n), report(4n, {}, decision(6n))]);
    expect([host.last.metadata.latestSequence, host.view]).toEqual([6n, 1n]);
  });

  it('is not held up by one node that claims to be far ahead', async () => {
    const host = await changing(2n);
    await collect(host, [report(1n, {}, decision(99n)), report(3n), report(4n)]);
    expect([host.said(), host.syncs]).toEqual([['all: new view of 2,4,3'], 0]);
  });

  it('waits for reports that Fabric would follow before it settles for others', async () => {
    const host = await changing(2n);
    host.inFlight = { proposal: P, prepared: true, view: 0n };
    host.changer.advanced(false);
    await collect(host, [report(3n, ACCEPTED), report(4n, { inFlightProposal: Q })]);
    expect(host.said()).toEqual([]);
    await host.pass(5000);
    expect(host.said().slice(-2)).toEqual(['all: new view of 2,4,3', 'all: accept 1']);
  });

  it('runs one check at a time under a flood', async () => {
    const host = await changing(2n);
    for (let sequence = 7n; sequence < 100n; sequence++) {
      host.changer.step(1n, BftMessage.create({ viewData: report(1n, {}, decision(sequence)) }));
    }
    await host.pass(0);
    expect(host.checks).toBe(2);
  });
});

describe('a NewView', () => {
  it('opens the view, but only from its leader', async () => {
    const host = await changing();
    await newView(host, CHOOSING_NONE, 1n);
    expect(host.view).toBe(0n);
    await newView(host, CHOOSING_NONE);
    expect([host.view, host.changer.nextView]).toEqual([1n, 1n]);
  });

  const forged = (it: SignedViewData) => ({ ...it, signature: Buffer.from('forged') });
  const lastOfView1 = { proposal: proposal('decided', 5n, 1n), signatures: [] };
  it.each([
    ['the same node twice', report(1n)],
    ['a stranger', report(9n)],
    ['a forged report', forged(report(4n))],
    ['a forged report of a node that lags', forged(report(4n, {}, decision(4n)))],
    ['a report for another view', report(4n, { nextView: 2n })],
    ['a report from another channel', report(4n, { channel: 'other' }, decision(4n))],
    ['a report on another chain', report(4n, { lastDecision: proposal('other', 5n) })],
    ['a padded decision', report(4n, { lastDecision: padded(decision(5n).proposal) })],
    ['no last decision', report(4n, { lastDecision: undefined })],
    ['a decision of the new view', report(4n, {}, lastOfView1)],
    ['a decision with too few signatures', report(4n, {}, decision(6n, [1n, 2n]))],
    ['a decision with one signer twice', report(4n, {}, decision(6n, [1n, 2n, 2n]))],
    ['a proposal out of sequence', report(4n, { inFlightProposal: proposal('P', 7n) })],
    ['a proposal accepted in the future', report(4n, { ...ACCEPTED, inFlightView: 1n })],
    ['bytes that are no report', { ...report(4n), rawViewData: Buffer.of(0xff) }],
  ])('cannot make its quorum with %s', async (_, third) => {
    const host = await changing();
    await newView(host, [report(2n), report(1n), third]);
    expect([host.view, host.last.metadata.latestSequence]).toEqual([0n, 5n]);
  });

  it('is followed after a sync, by a node that was far behind', async () => {
    const host = await changing();
    const ahead = [2n, 1n, 4n].map((id) => report(id, {}, decision(9n)));
    await newView(host, ahead);
    await newView(host, ahead);
    expect([host.view, host.syncs]).toEqual([0n, 1]);
    host.decide(decision(9n));
    await host.pass(0);
    expect(host.view).toBe(1n);
  });

  it('may start from a genesis block', async () => {
    const genesis = { proposal: Proposal.create(), signatures: [] };
    const host = new Host(3n);
    host.decide(genesis);
    await host.vote([1n, 4n]);
    const reports = [2n, 1n, 4n].map((id) => report(id, {}, genesis));
    await newView(host, reports);
    expect(host.view).toBe(1n);
  });
});

describe('a proposal in flight', () => {
  it('is accepted, locked, signed and decided before the view opens', async () => {
    const host = await changing();
    await newView(host, CHOOSING_P);
    expect(host.inFlight).toEqual({ proposal: P, prepared: false, view: 1n });
    await confirm(host, [1n, 2n], false);
    expect(host.said()).toEqual(['all: accept 1', 'all: lock 1']);
    expect([host.inFlight?.prepared, host.signed]).toEqual([true, []]);
    await confirm(host, [1n], true);
    await confirm(host, [1n], false);
    await confirm(host, [2n], true);
    expect([host.signed, host.view]).toEqual([[P], 0n]);
    host.decide({ proposal: P, signatures: [] });
    expect(host.view).toBe(1n);
  });

  it('is not signed by the one node to which a lying leader shows it', async () => {
    const host = await changing();
    await newView(host, CHOOSING_P);
    await confirm(host, [2n], true);
    await host.hear([1n], { commit: { seq: 6n, digest: digestOf(P) } });
    await confirm(host, [1n], true, 0n);
    await confirm(host, [4n], true, 1n, Q);
    await newView(host, CHOOSING_NONE);
    expect([host.signed, host.inFlight?.prepared, host.view]).toEqual([[], false, 0n]);
  });

  it("is never a liar's padded copy, which is no block that could be signed", async () => {
    const host = await changing();
    const lie = report(2n, { ...PREPARED, inFlightProposal: padded(P) });
    await newView(host, [lie, report(1n, PREPARED), report(3n, ACCEPTED), report(4n)]);
    expect(host.inFlight?.proposal).toEqual(P);
  });

  it("takes a commit from Fabric for that node's confirmations", async () => {
    const host = new Host(3n);
    await host.hear([1n, 4n], { viewChange: { nextView: 1n } });
    await host.hear([1n, 4n], { commit: { seq: 6n, digest: digestOf(P) } });
    await newView(host, CHOOSING_P);
    expect(host.signed).toEqual([P]);
  });

  it('outlasts a restart, and a second NewView after it', async () => {
    const host = await changing();
    await newView(host, CHOOSING_P);
    host.said();
    host.changer = new ViewChange(host);
    await host.pass(100);
    await newView(host, CHOOSING_NONE);
    expect([host.said(), host.view]).toEqual([['all: ask 1', 'all: accept 1'], 0n]);
  });

  it('is vouched for by a node that has already decided it', async () => {
    const host = await changing();
    host.decide({ proposal: P, signatures: [] });
    await newView(host, CHOOSING_P);
    expect([host.said().at(-1), host.view, host.inFlight]).toEqual(['all: lock 1', 1n, undefined]);
  });
});

describe('the choice', () => {
  const FOUR = { faults: 1, quorum: 3 };
  /** `P*2` is P, prepared, as of view 2. `-` is nothing in flight, and `old` a node that lags. */
  function parse(text: string) {
    const [, name = '', star, view = ''] = /^([A-Z])(\*?)(\d)$/.exec(text) ?? [];
    const claim = { proposal: proposal(name, 6n), prepared: star === '*', view: BigInt(view) };
    if (text === 'old') return { sequence: 4n, inFlight: { ...claim, prepared: true } };
    return { sequence: 5n, inFlight: name ? claim : undefined };
  }
  const nameOf = (choice: ReturnType<typeof choose>) =>
    choice ? (choice.proposal?.header.toString() ?? 'none') : 'wait';

  it.each([
    ['- -', 'wait', 'wait'],
    ['- old P0', 'none', 'none'],
    ['P*0 P0 -', 'P', 'P'],
    ['P*0 P0 old', 'P', 'P'],
    ['P*0 - -', 'wait', 'wait'],
    ['P*0 - - -', 'none', 'none'],
    ['P*0 P0 Q0', 'wait', 'P'],
    ['P*0 Q*1 Q1', 'wait', 'Q'],
    ['P*0 Q1 R2', 'wait', 'none'],
    ['P*2 Q*1 Q1', 'wait', 'wait'],
  ])('from %s is %s for Fabric and %s for ledgerd', (text, fabric, ours) => {
    const reports = text.split(' ').map(parse);
    expect(nameOf(chooseAsFabric(reports, FOUR))).toBe(fabric);
    expect(nameOf(choose(reports, FOUR))).toBe(ours);
  });

  it('is never anything but a locked proposal, whatever two liars of seven report', () => {
    const claim = (max: bigint) =>
      fc.option<InFlight, undefined>(
        fc.record({
          proposal: fc.constantFrom(P, Q),
          prepared: fc.boolean(),
          view: fc.bigInt(0n, max),
        }),
        { nil: undefined },
      );
    const locker = fc.bigInt(2n, 4n).map((view) => ({ proposal: P, prepared: true, view }));
    const all = fc.tuple(locker, locker, locker, claim(2n), claim(2n), claim(5n), claim(5n));
    const heard = all.chain((claims) => fc.shuffledSubarray(claims, { minLength: 5 }));
    const property = fc.property(heard, (claims) => {
      const reports = claims.map((inFlight) => ({ sequence: 5n, inFlight }));
      const choice = choose(reports, { faults: 2, quorum: 5 });
      expect(!choice || (choice.proposal && sameProposal(choice.proposal, P))).toBe(true);
    });
    fc.assert(property, { seed: 11, numRuns: 500 });
  });
});
