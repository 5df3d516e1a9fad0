// `1>2 t3 append after 4@2 [5@3]` is node 1 sending node 2, in term 3, the entry at index 5 of term 3.
import { describe, expect, test } from 'vitest';
import { Cluster, ELECTION_TICKS, text } from './cluster.js';

describe('elections', () => {
  test('a pre-vote comes first, and the winner commits an empty entry', () => {
    const cluster = new Cluster(2);
    cluster.node(1).campaign();
    expect(text(cluster.settle())).toMatchInlineSnapshot(`
      "
      1>2 t2 pre-vote last 2@1
      2>1 t2 pre-vote-ok
      1>2 t2 vote last 2@1
      2>1 t2 vote-ok
      1>2 t2 append after 2@1 [3@2] commit 2
      2>1 t2 append-ok 3
      1>2 t2 append after 3@2 [] commit 3
      2>1 t2 append-ok 3
      "
    `);
  });

  test('a node that was cut off neither raises its term nor unseats the leader', () => {
    const cluster = Cluster.led(3);
    cluster.isolated.add(3);
    cluster.tick(5 * ELECTION_TICKS);
    cluster.isolated.clear();
    cluster.node(3).campaign();
    expect(text([...cluster.settle(), ...cluster.states()])).toMatchInlineSnapshot(`
      "
      3>1 t3 pre-vote last 4@2
      3>2 t3 pre-vote last 4@2
      1: leader t2, 4 of 4 committed
      2: follower t2, 4 of 4 committed
      3: pre-candidate t2, 4 of 4 committed
      "
    `);
  });

  test('a leader without a quorum steps down, and the longest log wins', () => {
    const cluster = Cluster.led(3);
    cluster.isolated.add(2);
    cluster.propose(1);
    cluster.settle();
    cluster.isolated.delete(2);
    cluster.isolated.add(1);
    cluster.tick(2 * ELECTION_TICKS);
    expect(text(cluster.states())).toMatchInlineSnapshot(`
      "
      1: follower t2, 5 of 5 committed
      2: follower t3, 6 of 6 committed
      3: leader t3, 6 of 6 committed
      "
    `);
  });

  test('a handover passes the lease, and proposals are refused meanwhile', () => {
    const cluster = Cluster.led(3);
    expect(cluster.node(1).transferLeadership(3n)).toBe(3n);
    expect(cluster.node(1).propose(Buffer.from('block'))).toBeUndefined();
    expect(text(cluster.settle().slice(0, 5))).toMatchInlineSnapshot(`
      "
      1>3 t2 timeout-now
      3>1 t3 vote last 4@2 CampaignTransfer
      3>2 t3 vote last 4@2 CampaignTransfer
      1>3 t3 vote-ok
      2>3 t3 vote-ok
      "
    `);
    expect(cluster.node(3).status().role).toBe('leader');
  });

  test('a handover to a dead node is given up after an election timeout', () => {
    const cluster = Cluster.led(3);
    cluster.isolated.add(3);
    cluster.node(1).transferLeadership(3n);
    cluster.tick(ELECTION_TICKS);
    expect(cluster.node(1).propose(Buffer.from('block'))).toBe(5n);
  });
});

describe('replication', () => {
  test('appends run ahead up to the limit, and what waited goes in batches', () => {
    const cluster = Cluster.led(2);
    cluster.propose(1, 5);
    expect(text(cluster.settle())).toMatchInlineSnapshot(`
      "
      1>2 t2 append after 3@2 [4@2] commit 3
      1>2 t2 append after 4@2 [5@2] commit 3
      2>1 t2 append-ok 4
      2>1 t2 append-ok 5
      1>2 t2 append after 5@2 [6@2 7@2] commit 4
      1>2 t2 append after 7@2 [8@2] commit 5
      2>1 t2 append-ok 7
      2>1 t2 append-ok 8
      1>2 t2 append after 8@2 [] commit 7
      1>2 t2 append after 8@2 [] commit 8
      2>1 t2 append-ok 8
      2>1 t2 append-ok 8
      "
    `);
  });

  test("a rejection's hint skips a deposed leader's entries in one step", () => {
    const cluster = Cluster.led(3);
    cluster.isolated.add(1);
    cluster.propose(1, 6);
    cluster.tick(2 * ELECTION_TICKS);
    cluster.propose(2, 2);
    cluster.settle();
    cluster.node(2).transferLeadership(3n);
    cluster.settle();
    cluster.isolated.clear();
    const lines = cluster.tick(1, 3).filter((line) => /^(1>3|3>1)/.test(line));
    expect(text(lines)).toMatchInlineSnapshot(`
      "
      3>1 t4 heartbeat commit 0
      1>3 t4 heartbeat-ok
      3>1 t4 append after 7@3 [8@4] commit 8
      1>3 t4 append-no 7, try 7@2
      3>1 t4 append after 4@2 [5@3 6@3] commit 8
      1>3 t4 append-ok 6
      3>1 t4 append after 6@3 [7@3 8@4] commit 8
      1>3 t4 append-ok 8
      "
    `);
  });

  test('a new member gets a snapshot that lists it, though the snapshot is older', () => {
    const cluster = Cluster.led(2);
    cluster.propose(1, 6);
    cluster.settle();
    cluster.node(1).compact(9n, Buffer.from('block'));
    cluster.members.push(3n);
    cluster.install(3, 9);
    cluster.tick(1, 3);
    cluster.node(1).proposeChange({ kind: 'add', id: 3n });
    const lines = cluster.tick(1, 1).filter((line) => /^(1>3|3>1)/.test(line));
    expect(text([...lines, ...cluster.states()])).toMatchInlineSnapshot(`
      "
      1>3 t2 append after 10@2 [] commit 10
      3>1 t2 append-no 10, try 0@0
      1>3 t2 snapshot 9@2 of 1,2,3
      3>1 t2 append-ok 9
      1>3 t2 append after 9@2 [10@2] commit 10
      3>1 t2 append-ok 10
      1: leader t2, 10 of 10 committed
      2: follower t2, 10 of 10 committed
      3: follower t2, 10 of 10 committed
      "
    `);
  });
});

describe('membership', () => {
  test('one change at a time, and a leader that removes itself steps down', () => {
    const cluster = Cluster.led(3);
    expect(cluster.node(1).proposeChange({ kind: 'remove', id: 1n })).toBe(5n);
    expect(cluster.node(1).proposeChange({ kind: 'remove', id: 2n })).toBeUndefined();
    expect(cluster.node(1).status().voters).toEqual([1n, 2n, 3n]);
    cluster.settle();
    cluster.tick(2 * ELECTION_TICKS);
    expect(cluster.node(2).status().voters).toEqual([2n, 3n]);
    expect(text(cluster.states())).toMatchInlineSnapshot(`
      "
      1: follower t2, 5 of 5 committed
      2: leader t3, 6 of 6 committed
      3: follower t3, 6 of 6 committed
      "
    `);
  });
});
