import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  decodeChange,
  encodeChange,
  parseMessage,
} from '../../../src/orderer/consensus/raft/core/messages.js';
import { unlessMalformed } from '../../../src/wire/errors.js';
import { EntryType, RaftMessage, RaftMessageType as Type } from '../../../src/wire/pb/raft.js';
import { Cluster, describeMessage } from './cluster.js';

const parseHex = (hex) => parseMessage(Buffer.from(hex, 'hex'), 1n, 2n);

/** What etcd's Raft 3.6 sent as founder 1 of 2, given the answers in the test below. */
const ETCD_SENT = [
  '0811100218012002280130024000500058006800',
  '0805100218012002280130024000500058006800',
  '0803100218012002280130023a060800100218034002500058006800',
  '0803100218012002280030003a0e08011001180122060800100018013a0e08011001180222060800100018023a060800100218034002500058006800',
  '0808100218012002280030004000500058006800',
  '0812100218012002280030004000500158006800',
  '0803100218012002280230034003500058006800',
  '080e100218012002280030004000500058006800',
];

/** etcd writes out a change's zero fields, and ledgerd does not. */
const meaning = (message) => ({
  ...message,
  entries: message.entries.map((it) => (it.type ? { ...it, data: decodeChange(it.data) } : it)),
});

describe("etcd's bytes", () => {
  test('a founder says what etcd says, message for message', () => {
    const node = new Cluster(2, { maxMessageBytes: 1000 }).node(1);
    const hear = (fields) => () =>
      node.step(RaftMessage.create({ from: 2n, to: 1n, term: 2n, ...fields }));
    const sent = [];
    function drain() {
      for (const message of node.takeOutput().messages) {
        if (message.to === 2n) sent.push(message);
        else node.step(message);
      }
    }
    for (const step of [
      () => node.campaign(),
      hear({ type: Type.PRE_VOTE_RESPONSE }),
      hear({ type: Type.VOTE_RESPONSE }),
      hear({ type: Type.APPEND_RESPONSE, index: 2n, reject: true }),
      () => node.tick(),
      hear({ type: Type.PRE_VOTE, term: 1n }),
      hear({ type: Type.APPEND_RESPONSE, index: 3n }),
      hear({ type: Type.TRANSFER_LEADER }),
    ]) {
      step();
      drain();
    }
    expect(sent.map(meaning)).toEqual(ETCD_SENT.map(parseHex).map(meaning));
  });

  test('a snapshot with numbers past 2^53, a rejection and a removal', () => {
    const snapshot = parseHex(
      '080710021801208180808080808080102800300040004a1c0a05626c6f636b12130a060801080228001081808080808080101803500058006800',
    );
    expect(describeMessage(1, snapshot)).toBe(
      `1>2 t${2n ** 60n + 1n} snapshot ${2n ** 53n + 1n}@3 of 1,2`,
    );
    expect(snapshot.snapshot.data.toString()).toBe('block');
    const rejection = parseHex('0804100218012005280430094000500158076800');
    expect(describeMessage(1, rejection)).toBe('1>2 t5 append-no 9, try 7@4');
    expect(decodeChange(Buffer.from('080010011807', 'hex'))).toEqual({ kind: 'remove', id: 7n });
  });
});

describe('bad messages', () => {
  const append = { type: Type.APPEND, from: 1n, to: 2n, term: 2n };
  test.each([
    [{ type: 2 }, 'is not one that Fabric sends'],
    [{ to: 3n }, 'it is for node 3'],
    [{ from: 3n }, 'claims to be from node 3'],
    [{ term: 0n }, 'no term'],
    [{ term: 2n ** 64n - 1n }, 'too big'],
    [{ entries: [{ index: 2n, term: 1n }] }, 'not consecutive'],
    [{ entries: [{ index: 1n, term: 3n }] }, 'out of order'],
    [{ entries: [{ index: 1n, term: 1n, type: EntryType.CONF_CHANGE }] }, 'neither adds nor'],
    [{ type: Type.SNAPSHOT }, 'snapshot is malformed'],
  ])('are refused with a reason (%#)', (fields, reason) => {
    expect(() => parseMessage(RaftMessage.encode({ ...append, ...fields }), 1n, 2n)).toThrow(
      reason,
    );
  });

  test('whatever passes the boundary trips no assertion', () => {
    const small = fc.bigInt(0n, 7n);
    const id = fc.bigInt(1n, 4n);
    const change = fc.record({ kind: fc.constantFrom('add', 'remove'), id }).map(encodeChange);
    const confState = fc.record({ voters: fc.array(id, { maxLength: 4 }) });
    const fields = fc.record({
      type: fc.constantFrom(...Object.values(Type).filter(Number.isInteger)),
      from: id,
      to: fc.bigInt(1n, 3n),
      term: fc.bigInt(1n, 4n),
      logTerm: fc.bigInt(0n, 3n),
      index: small,
      commit: small,
      reject: fc.boolean(),
      rejectHint: fc.oneof(small, fc.constant(2n ** 64n - 1n)),
      changes: fc.array(fc.option(change), { maxLength: 3 }),
      snapshot: fc.record({ metadata: fc.record({ index: small, term: id, confState }) }),
    });
    let taken = 0;
    const property = fc.property(fc.array(fields, { minLength: 20, maxLength: 40 }), (messages) => {
      const cluster = Cluster.led(3);
      for (const id of [1, 2, 3]) cluster.isolated.add(id);
      for (const { changes, ...rest } of messages) {
        const entries = changes.map((data, at) => ({
          index: rest.index + BigInt(at + 1),
          term: rest.term,
          ...(data && { type: EntryType.CONF_CHANGE, data }),
        }));
        const payload = RaftMessage.encode({ ...rest, entries });
        const message = unlessMalformed(() => parseMessage(payload, rest.from, rest.to));
        if (!message) continue;
        taken++;
        cluster.node(Number(rest.to)).step(message);
        cluster.tick(1);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 150 });
    expect(taken).toBeGreaterThan(1500);
  });
});
