import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { Election } from '../../../../src/peer/gossip/channel/election.js';

const timing = {
  startupGracePeriod: 15_000,
  membershipSampleInterval: 1000,
  leaderAliveThreshold: 10_000,
  leaderElectionDuration: 5000,
};
const pass = (seconds: number) => vi.advanceTimersByTimeAsync(seconds * 1000);

/** Peers hear each other unless on different sides. A `cutOff` leader gives way after `patience`. */
function organization(patienceSeconds = 0) {
  const peers = [];
  const leaders = () => peers.filter((it) => it.leads && it.side >= 0).map(({ id }) => id);
  function start(id: string, cutOff = false) {
    const stopping = new AbortController();
    onTestFinished(() => stopping.abort());
    const peer = {
      id,
      side: 0,
      leads: false,
      height: 1n,
      kill: () => ((peer.side = -1), stopping.abort()),
    };
    const reachable = () => peers.filter((it) => it !== peer && it.side === peer.side);
    const election = new Election({
      id,
      timing,
      electorate: () => reachable().length,
      height: () => peer.height,
      announce(isDeclaration) {
        for (const other of reachable())
          setTimeout(() => other.election.hear(id, isDeclaration), 5);
      },
      onChange(isLeader) {
        peer.leads = isLeader;
        if (isLeader && cutOff) setTimeout(() => election.giveWay(), patienceSeconds * 1000);
      },
      signal: stopping.signal,
    });
    peers.push(Object.assign(peer, { election }));
    void election.run();
    return peers.at(-1);
  }
  return { start, leaders };
}

describe('the election', () => {
  beforeEach(() => {
    vi.useFakeTimers();
    return () => void vi.useRealTimers();
  });

  it('chooses the lowest ID, and the next when that one dies', async () => {
    const { start, leaders } = organization();
    const [, a] = ['c', 'a', 'b'].map((id) => start(id));
    await pass(8);
    expect(leaders()).toEqual(['a']);
    a.kill();
    await pass(26);
    expect(leaders()).toEqual(['b']);
  });

  it('keeps a leader when a lower ID joins', async () => {
    const { start, leaders } = organization();
    start('b');
    await pass(8);
    start('a');
    await pass(60);
    expect(leaders()).toEqual(['b']);
  });

  it('has a leader on each side of a partition, and one after it', async () => {
    const { start, leaders } = organization();
    const [a] = ['a', 'b', 'c'].map((id) => start(id));
    a.side = 1;
    await pass(30);
    expect(leaders()).toEqual(['a', 'b']);
    a.side = 0;
    await pass(6);
    expect(leaders()).toEqual(['a']);
  });

  it.each([1, 20, 300])('gets past three peers that give way after %i s', async (patience) => {
    const { start, leaders } = organization(patience);
    for (const id of 'abc') start(id, true);
    start('d');
    await pass(3 * (patience + 40));
    expect(leaders()).toEqual(['d']);
  });

  it('takes a turn when lower IDs keep replacing each other and no block comes', async () => {
    const { start, leaders } = organization();
    const { election } = start('c');
    for (const id of 'aba') {
      election.hear(id, false);
      election.hear(id, true);
      await pass(5);
      expect(leaders()).toEqual([]);
    }
    election.hear('b', false);
    expect(leaders()).toEqual(['c']);
    election.hear('a', true);
    expect(leaders()).toEqual([]);
    election.hear('b', false);
    expect(leaders()).toEqual(['c']);
  });

  it('lets a peer that gave way stand again when nobody leads, or once blocks have come', async () => {
    const { start, leaders } = organization();
    const a = start('a');
    await pass(8);
    a.election.giveWay();
    await pass(55);
    expect(leaders()).toEqual([]);
    await pass(25);
    expect(leaders()).toEqual(['a']);
    a.election.giveWay();
    a.height++;
    await pass(25);
    expect(leaders()).toEqual(['a']);
  });
});
