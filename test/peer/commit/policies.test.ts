import { describe, expect, test } from 'vitest';
import { sha256 } from '../../../src/wire/bytes.js';
import { HashedRWSet, KVRWSet } from '../../../src/wire/pb/kvrwset.js';
import { computeTxId } from '../../../src/wire/envelope.js';
import { channelWithChaincode, define, tx } from '../../support/committing-peer.js';
import { org1, org2, stranger } from '../../support/orderer.js';
import { applicationPolicy, impostor, keyPolicy, put } from '../../support/transactions.js';

const FAILS = 'ENDORSEMENT_POLICY_FAILURE';
const [one, two] = [org1.peer, org2.peer];
const ONLY_TWO = "OR('Org2MSP.peer')";
const own = (key, policy = ONLY_TWO) => ({
  ...put(key),
  metadataWrites: [{ key, entries: keyPolicy(policy) }],
});

describe('chaincode policies', () => {
  test('count distinct members whose signatures hold', async () => {
    const { commit, lines } = await channelWithChaincode();
    const forged = impostor(two, one);
    const sets = [
      [one],
      [one, one],
      [one, org2.client],
      [one, forged],
      [one, forged, two],
      [stranger.peer, one, two],
    ];
    const codes = await commit(...sets.map((endorsers) => tx({ endorsers })));
    expect(codes).toEqual([FAILS, FAILS, FAILS, FAILS, 'VALID', 'VALID']);
    await commit(tx());
    expect(lines.join()).toMatch(
      /policy of chaincode assets is not met.*endorser of Org2MSP does not verify/,
    );
  });

  test('apply to the chaincode called and to each one written', async () => {
    const { commit } = await channelWithChaincode();
    const byTwo = (chaincode, namespaces) => tx({ chaincode, endorsers: [two], namespaces });
    expect(
      await commit(
        byTwo('either', { either: put('a'), assets: { reads: [{ key: 'a' }] } }),
        byTwo('either', { either: put('a'), assets: put('a') }),
        byTwo('assets', { either: put('a') }),
      ),
    ).toEqual(['VALID', FAILS, FAILS]);
  });

  test('change with the block after their definition, however far ahead blocks are prepared', async () => {
    const { send, codesOf } = await channelWithChaincode();
    const byTwo = () => tx({ endorsers: [two] });
    const blocks = [
      send(byTwo()),
      send(define('assets', { policy: ONLY_TWO }), byTwo()),
      send(byTwo()),
    ];
    expect(await Promise.all(blocks.map(codesOf))).toEqual([[FAILS], ['VALID', FAILS], ['VALID']]);
  });
});

describe('key-level policies', () => {
  test("replace the chaincode's policy for their key alone", async () => {
    const { commit } = await channelWithChaincode();
    await commit(tx({ rwset: own('deed') }));
    const by = (endorsers, ...keys) => tx({ endorsers, rwset: put(...keys) });
    const codes = await commit(by([two], 'deed'), by([one], 'deed'), by([two], 'deed', 'other'));
    expect(codes).toEqual(['VALID', FAILS, FAILS]);
  });

  test('fail later writes in the block that sets them, unless that setting is unendorsed', async () => {
    const { commit } = await channelWithChaincode();
    const stale = { reads: [{ key: 'none', version: { blockNum: 1n } }] };
    expect(
      await commit(
        tx({ rwset: own('a') }),
        tx({ rwset: put('a') }),
        tx({ rwset: own('b'), endorsers: [one] }),
        tx({ rwset: put('b') }),
        tx({ rwset: { ...own('c'), ...stale } }),
        tx({ rwset: put('c') }),
      ),
    ).toEqual(['VALID', FAILS, FAILS, 'VALID', 'MVCC_READ_CONFLICT', FAILS]);
  });

  test('that are malformed admit nobody', async () => {
    const { commit } = await channelWithChaincode();
    await commit(tx({ rwset: own('locked', Buffer.of(0xff)) }));
    expect(await commit(tx({ rwset: put('locked') }), tx({ rwset: put('free') }))).toEqual([
      FAILS,
      'VALID',
    ]);
  });
});

describe('collections', () => {
  const members = applicationPolicy("OR('Org1MSP.member','Org2MSP.member')");
  const collections = [
    { name: 'plain', memberOrgsPolicy: members },
    {
      name: 'theirs',
      memberOrgsPolicy: applicationPolicy("OR('Org2MSP.member')"),
      endorsementPolicy: applicationPolicy(ONLY_TWO),
    },
  ];
  const secret = KVRWSet.encode(put('k'));
  const hashed = {
    hashedWrites: [{ keyHash: sha256('k'), valueHash: sha256('v') }],
    privateHash: sha256(secret),
  };
  const hide = (name, endorsers, more = {}) =>
    tx({ endorsers, rwset: { collections: { [name]: hashed } }, ...more });

  test("are judged by their own policy, or else the chaincode's", async () => {
    const { commit } = await channelWithChaincode({ collections });
    expect(
      await commit(
        hide('theirs', [two]),
        hide('theirs', [one]),
        hide('plain', [two]),
        hide('_implicit_org_Org2MSP', [two]),
        hide('_implicit_org_Org2MSP', [one]),
        hide('_implicit_org_Nobody', [one, two]),
        hide('undeclared', [one, two]),
        hide('', [one, two]),
      ),
    ).toEqual(['VALID', FAILS, FAILS, 'VALID', FAILS, FAILS, FAILS, FAILS]);
  });

  test('keep the data that was endorsed here only for members, and record what is missing', async () => {
    const { commit, channel } = await channelWithChaincode({ collections });
    const endorsedHere = async (collectionName, nonce) => {
      const txId = computeTxId({ nonce, creator: org1.client.serialized });
      const writes = [{ namespace: 'assets', collection: collectionName, rwset: secret }];
      await channel.transient.save(txId, writes, { height: 1n });
      const id = { txId, namespace: 'assets', collection: collectionName, hash: sha256(secret) };
      return { id, envelope: hide(collectionName, [one, two], { nonce }) };
    };
    const [kept, foreign] = [
      await endorsedHere('plain', sha256('1')),
      await endorsedHere('theirs', sha256('2')),
    ];
    await commit(kept.envelope, foreign.envelope, hide('plain', [one, two]));
    await commit(tx());

    expect(await channel.ledger.getPrivateData(2n)).toMatchObject([{ txIndex: 0, rwset: secret }]);
    expect(await channel.ledger.getMissingPrivateData(2n)).toMatchObject([
      { txIndex: 1, eligible: false },
      { txIndex: 2, eligible: true },
    ]);
    expect([
      await channel.transient.find(kept.id),
      await channel.transient.find(foreign.id),
    ]).toEqual([undefined, undefined]);
  });

  test('go by the first hash of a collection that a transaction lists twice', async () => {
    const { send, channel } = await channelWithChaincode({ collections });
    const nonce = sha256('twice');
    const writes = [{ namespace: 'assets', collection: 'plain', rwset: secret }];
    const txId = computeTxId({ nonce, creator: org1.client.serialized });
    await channel.transient.save(txId, writes, { height: 1n });
    const collectionHashedRwset = [sha256('other'), sha256(secret)].map((pvtRwsetHash) => ({
      collectionName: 'plain',
      hashedRwset: HashedRWSet.encode(hashed),
      pvtRwsetHash,
    }));
    const results = { nsRwset: [{ namespace: 'assets', collectionHashedRwset }] };
    const number = send(tx({ nonce, spoil: { results } }));
    await channel.ledger.waitForHeight(number + 1n);

    expect(await channel.ledger.getPrivateData(number)).toEqual([]);
    expect(await channel.ledger.getMissingPrivateData(number)).toMatchObject([{ eligible: true }]);
  });

  test('drop private writes whose transaction never came', async () => {
    const { channel } = await channelWithChaincode();
    const writes = [{ namespace: 'assets', collection: 'plain', rwset: secret }];
    await channel.transient.save('old', writes, { height: 4n });
    await channel.transient.save('new', writes, { height: 5n });
    await channel.transient.forgetBelow(5n);
    const find = (txId) =>
      channel.transient.find({
        txId,
        namespace: 'assets',
        collection: 'plain',
        hash: sha256(secret),
      });
    expect([await find('old'), await find('new')]).toEqual([undefined, secret]);
  });
});
