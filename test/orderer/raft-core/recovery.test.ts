import { describe, expect, test } from 'vitest';
import { Cluster, ELECTION_TICKS, text } from './cluster.js';

const withoutAppends = (lines) => lines.filter((line) => !line.includes('append'));

/** Node 3 misses an entry that nodes 1 and 2 commit. Then 1 goes down, and 2 is wiped. */
function onlyCopyIsDown(ledger) {
  const cluster = Cluster.led(3);
  cluster.isolated.add(3);
  cluster.propose(1);
  cluster.settle();
  cluster.isolated.delete(3);
  cluster.isolated.add(1);
  cluster.install(2, ledger);
  return cluster;
}

describe('a node without its log', () => {
  test('surveys the others, has the leader that counts it replaced, and catches up', () => {
    const cluster = Cluster.led(3);
    cluster.install(3, 4);
    const lines = withoutAppends([...cluster.tick(1, 3), ...cluster.tick(1, 1)]);
    expect(text([...lines, ...cluster.states()])).toMatchInlineSnapshot(`
      "
      3>1 t1 pre-vote last 0@0
      3>2 t1 pre-vote last 0@0
      1>3 t2 pre-vote-no
      2>3 t2 pre-vote-no
      1>2 t2 heartbeat commit 4
      1>3 t2 heartbeat commit 4
      2>1 t2 heartbeat-ok
      3>1 t2 transfer-leader to 2
      1>2 t2 timeout-now
      2>1 t3 vote last 4@2 CampaignTransfer
      2>3 t3 vote last 4@2 CampaignTransfer
      1>2 t3 vote-ok
      3>2 t3 vote-no
      1: follower t3, 5 of 5 committed
      2: leader t3, 5 of 5 committed
      3: follower t3, 5 of 5 committed
      "
    `);
  });

  test.each([4, 'genesis'])('elects nobody while the only copy is down (ledger: %s)', (ledger) => {
    const cluster = onlyCopyIsDown(ledger);
    cluster.tick(10 * ELECTION_TICKS);
    expect(cluster.node(2).status().recovery).toEqual({ phase: 'surveying', unheard: [1n] });
    expect(cluster.node(3).status().term).toBe(2n);
    cluster.isolated.clear();
    cluster.tick(4 * ELECTION_TICKS);
    expect(cluster.node(1).status().role).toBe('leader');
    expect(cluster.node(2).status()).toMatchObject({ recovery: undefined, committed: 6n });
  });

  test('deposes the leader by a higher term when there is nobody to hand over to', () => {
    const cluster = Cluster.led(2);
    cluster.install(2, 3);
    cluster.tick(3 * ELECTION_TICKS);
    expect(text(cluster.states())).toMatchInlineSnapshot(`
      "
      1: leader t4, 4 of 4 committed
      2: follower t4, 4 of 4 committed
      "
    `);
  });

  test('outwaits a silent member before it trusts the others', () => {
    const cluster = Cluster.led(5);
    cluster.isolated.add(2);
    cluster.install(5, 6);
    cluster.tick(2 * ELECTION_TICKS - 1);
    expect(cluster.node(5).status().recovery?.phase).toBe('surveying');
    cluster.tick(3);
    expect(cluster.node(5).status().recovery).toBeUndefined();
  });

  test('does not take the word of another that has lost its log', () => {
    const cluster = Cluster.led(3);
    cluster.install(2, 4);
    cluster.install(3, 4);
    cluster.tick(10 * ELECTION_TICKS);
    expect(text(cluster.states())).toMatchInlineSnapshot(`
      "
      1: pre-candidate t2, 4 of 4 committed
      2: surveying t2, 0 of 0 committed
      3: surveying t2, 0 of 0 committed
      "
    `);
  });

  test('starts from its ledger if it is the only member', () => {
    const cluster = Cluster.led(1);
    cluster.install(1, 40);
    cluster.tick(2 * ELECTION_TICKS);
    expect(cluster.states()).toEqual(['1: leader t2, 41 of 41 committed']);
  });
});

describe('a new member', () => {
  function add(cluster, id) {
    cluster.members.push(BigInt(id));
    cluster.node(1).proposeChange({ kind: 'add', id: BigInt(id) });
    cluster.tick(3 * ELECTION_TICKS);
    cluster.install(id, 1);
  }

  test('costs no election', () => {
    const cluster = Cluster.led(3);
    add(cluster, 4);
    cluster.tick(2);
    expect(cluster.node(4).status()).toMatchObject({ recovery: undefined, term: 2n, leader: 1n });
  });

  test.each([
    ['one becomes two', 1, []],
    ['three become four, and one of them is down', 3, [3]],
  ])('votes when it must: %s', (_, size, down) => {
    const cluster = Cluster.led(size);
    for (const id of down) cluster.isolated.add(id);
    add(cluster, size + 1);
    expect(cluster.node(1).status().role).not.toBe('leader');
    cluster.tick(6 * ELECTION_TICKS);
    const status = cluster.node(size + 1).status();
    expect(status).toMatchObject({ recovery: undefined, committed: BigInt(size + 3) });
  });
});
