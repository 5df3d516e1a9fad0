import { describe, expect, test } from 'vitest';
import { issueCredential } from '../../../src/crypto/issuer.js';
import { proposeUpdate } from '../../../src/channel/update.js';
import { firstCandidate } from '../../../src/orderer/consensus/raft/chain/first-candidate.js';
import { Roster } from '../../../src/orderer/consensus/raft/config/roster.js';
import {
  checkRaftConfig,
  checkRaftUpdate,
} from '../../../src/orderer/consensus/raft/config/rules.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import { BlockMetadata, type ConfigMetadata } from '../../../src/wire/pb/etcdraft.js';
import { ordererOrg, org1 } from '../../support/orderer.js';
import { consenterWith, FAST, raftChannel, raftUpdate } from '../../support/raft.js';

const fresh = (port: number) => consenterWith(ordererOrg.tls(), port);
const [a, b, c, d, e] = [fresh(1), fresh(2), fresh(3), fresh(4), fresh(5)];
const period = { notBefore: new Date('2001-01-01'), notAfter: new Date('2002-01-01') };
const expired = consenterWith(
  issueCredential({ purpose: 'tls', subject: { commonName: 'old' }, ...period }, ordererOrg.tlsCa),
);
const { config } = raftChannel([a, b, c]);

const update = (change: Partial<ConfigMetadata>) => () =>
  checkRaftUpdate(config, proposeUpdate(config, raftUpdate(config, change)).config);

describe('Raft metadata', () => {
  test.each<[string, Partial<ConfigMetadata>]>([
    ['nil Raft config metadata options', { options: undefined }],
    ['MaxInflightBlocks (0) can be zero', { options: { ...FAST, maxInflightBlocks: 0 } }],
    ['ElectionTick (1) must be greater than', { options: { ...FAST, electionTick: 1 } }],
    ['failed to parse TickInterval (500)', { options: { ...FAST, tickInterval: '500' } }],
    ['TickInterval cannot be zero', { options: { ...FAST, tickInterval: '0s' } }],
    ['TickInterval cannot be negative', { options: { ...FAST, tickInterval: '-1s' } }],
    ['empty consenter set', { consenters: [] }],
    ['duplicate consenter', { consenters: [a, b, c, { ...d, serverTlsCert: a.clientTlsCert }] }],
    [
      'parsing tls client cert of 127.0.0.1:3',
      { consenters: [a, b, { ...c, clientTlsCert: EMPTY }] },
    ],
    ['signed by unknown authority', { consenters: [a, b, consenterWith(org1.tls())] }],
    ['certificate has expired', { consenters: [a, b, c, expired] }],
    ['requested changes: add 2 node(s), remove 0 node(s)', { consenters: [a, b, c, d, e] }],
    ['requested changes: add 0 node(s), remove 2 node(s)', { consenters: [a] }],
  ])('is refused with "%s"', (phrase, change) => {
    expect(update(change)).toThrow(phrase);
  });

  test('may add, remove, rotate or move a consenter', () => {
    for (const consenters of [
      [a, b, c, d],
      [a, c],
      [a, d, c],
      [c, b, { ...a, port: 9 }],
    ]) {
      expect(update({ consenters })).not.toThrow();
    }
  });

  test('may keep a certificate that has expired', () => {
    const orderer = raftChannel([a, expired]).config.requireOrdererSupport();
    expect(() => checkRaftConfig(orderer)).not.toThrow();
  });
});

describe('a roster', () => {
  const founders = Roster.read([a, b, c], EMPTY);

  test('keeps IDs through reordering and rotation, and never reuses one', () => {
    const roster = founders.changedTo([c, a]).changedTo([c, b, a]).changedTo([d, b, a]);
    const metadata = roster.metadataAt(7n);
    expect(BlockMetadata.decode(metadata)).toEqual({
      consenterIds: [3n, 4n, 1n],
      nextConsenterId: 5n,
      raftIndex: 7n,
    });
    expect(Roster.read([d, b, a], metadata)).toEqual(roster);
  });

  test.each([
    ['adding with all alive', [a, b, c, d], [1n, 2n, 3n], true],
    ['adding with one down', [a, b, c, d], [1n, 2n], false],
    ['removing the dead one', [a, b], [1n, 2n], true],
    ['removing a live one', [a, c], [1n, 2n], false],
    ['rotating the dead one', [a, b, d], [1n, 2n], true],
    ['rotating a live one', [a, d, c], [1n, 2n], false],
    ['changing nobody', [a, b, c], [], true],
  ])('judges the quorum for %s', (_, consenters, active, survives) => {
    const check = () => founders.checkQuorumSurvives(consenters, active);
    if (survives) expect(check).not.toThrow();
    else
      expect(check).toThrow('2 out of 3 nodes are alive, configuration will result in quorum loss');
  });
});

test('the first candidate is the one that Fabric picks', () => {
  expect(firstCandidate('trade', 3)).toBe(3n);
});
