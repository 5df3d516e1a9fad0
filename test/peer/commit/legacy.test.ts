import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { inferLegacyReason } from '../../../src/admin/explain/legacy.js';
import { readCollectionConfigs } from '../../../src/ledger/snapshot/files.js';
import { completedDir } from '../../../src/ledger/snapshot/layout.js';
import { SnapshotRequests } from '../../../src/ledger/snapshot/requests.js';
import { parsePolicy } from '../../../src/policy/language.js';
import { silentLogging } from '../../../src/runtime/logging/logger.js';
import { EMPTY, sha256 } from '../../../src/wire/bytes.js';
import { Capabilities } from '../../../src/wire/pb/config.js';
import { PvtDataPayload } from '../../../src/wire/pb/gossip.js';
import { KVRWSet } from '../../../src/wire/pb/kvrwset.js';
import { ChaincodeDeploymentSpec } from '../../../src/wire/pb/lscc.js';
import {
  ChaincodeData,
  ChaincodeEvent,
  ChaincodeInvocationSpec,
  ChaincodeProposalPayload,
  ChaincodeSpecType,
  CollectionConfigPackage,
  TxValidationCode,
} from '../../../src/wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../../src/wire/pb/policies.js';
import { TxPvtReadWriteSet } from '../../../src/wire/pb/rwset.js';
import { groupAt, setValue } from '../../support/channel.js';
import { configTransaction, define, openPeer, tx } from '../../support/committing-peer.js';
import { org1, org2, stranger } from '../../support/orderer.js';
import { folderWith } from '../../support/runtime.js';
import { applicationPolicy, impostor, keyPolicy, put } from '../../support/transactions.js';

const [OK, FAILS, OTHER] = ['VALID', 'ENDORSEMENT_POLICY_FAILURE', 'INVALID_OTHER_REASON'];
const [ILLEGAL, CONFLICT] = ['ILLEGAL_WRITESET', 'CHAINCODE_VERSION_CONFLICT'];
const EXPERIMENT = 'V1_1_PVTDATA_EXPERIMENTAL';
const [one, two] = [org1.peer, org2.peer];
const ONLY_TWO = "OR('Org2MSP.peer')";
const policy = (text, version = 0) =>
  SignaturePolicyEnvelope.encode({ ...parsePolicy(text), version });

const collection = (name, members = "OR('Org1MSP.member')", more = {}) => ({
  name,
  memberOrgsPolicy: applicationPolicy(members),
  ...more,
});
const packaged = (...all) =>
  CollectionConfigPackage.encode({ config: all.map((it) => ({ staticCollectionConfig: it })) });

/** A call of `lscc` as an honest endorser would answer it, but for what `options` change. */
function lscc(action, name, version, options = {}) {
  const { type = ChaincodeSpecType.GOLANG, collections, record, replaces, ...rest } = options;
  const { writes: editWrites = (it) => it, args: editArgs = (it) => it, also, ...fields } = rest;
  const chaincodeSpec = { type, chaincodeId: { name, version } };
  const spec = ChaincodeDeploymentSpec.encode({ chaincodeSpec });
  const args = [action, 'mychannel', spec, '', '', '', ...(collections ? [collections] : [])];
  const input = { args: editArgs(args).map((it) => Buffer.from(it)) };
  const value = ChaincodeData.encode({
    name,
    version,
    vscc: 'vscc',
    policy: policy("AND('Org1MSP.peer','Org2MSP.peer')"),
    instantiationPolicy: policy("OR('Org1MSP.admin')"),
    ...record,
  });
  const writes = [{ key: name, value }];
  if (collections?.length) writes.push({ key: `${name}~collection`, value: collections });
  const reads = replaces ? [{ key: name, version: { blockNum: replaces } }] : [];
  return tx({
    client: org1.admin,
    endorsers: [one],
    chaincode: 'lscc',
    proposal: ChaincodeProposalPayload.encode({
      input: ChaincodeInvocationSpec.encode({ chaincodeSpec: { input } }),
    }),
    namespaces: { lscc: { reads, writes: editWrites(writes) }, ...also },
    ...fields,
  });
}
const deploy = (name, options) => lscc('deploy', name, '1', options);
const upgrade = (name, version, options) => lscc('upgrade', name, version, options);

/** `assets` needs both organisations, and `either` needs one. */
async function oldChannel(capabilities, assets = {}) {
  const peer = await openPeer();
  const joined = await peer.join('mychannel', { application: { capabilities } });
  const either = { record: { policy: policy("OR('Org1MSP.peer','Org2MSP.peer')") } };
  expect(await joined.commit(deploy('assets', assets), deploy('either', either))).toEqual([OK, OK]);
  return { ...peer, ...joined };
}

const raiseTo = (config, name) =>
  configTransaction(config, (root) => {
    const value = Capabilities.encode({ capabilities: new Map([[name, {}]]) });
    setValue(groupAt(root, 'Application'), 'Capabilities', value);
  });

const hashedWrite = (name) => ({
  collections: { [name]: { hashedWrites: [{ keyHash: sha256('k'), valueHash: sha256('v') }] } },
});
const ownedByTwo = (key, value = ONLY_TWO) => ({
  ...put(key),
  metadataWrites: [{ key, entries: keyPolicy(value) }],
});

describe('each capability', () => {
  const LEVELS = [[], ['V1_1'], ['V1_1', EXPERIMENT], ['V1_2'], ['V1_3'], ['V1_4_2']];
  const [V1_1, PRIVATE, V1_2, V1_3] = [1, 2, 3, 4];
  const nonce = randomBytes(24);
  const events = ChaincodeEvent.encode({ chaincodeId: 'either' });
  const fromEither = (assets) =>
    tx({ chaincode: 'either', endorsers: [one], namespaces: { either: put('a'), assets } });
  const written = (endorsers) => tx({ rwset: put('a'), endorsers });
  const garbled = { serialized: Buffer.of(0xff), sign: () => Buffer.of(1) };
  const metadataOnly = { metadataWrites: ownedByTwo('m').metadataWrites };
  const handOver = { record: { instantiationPolicy: policy("OR('Org2MSP.admin')") } };
  const collections = packaged(collection('c'));
  const twice = packaged(collection('c'), collection('c'));

  /** A transaction, the level at which its code changes, and the codes before and from then. */
  const CASES = {
    'the first use of an ID': [tx({ nonce }), 0, OK, OK],
    'the second': [tx({ nonce }), V1_1, OK, 'DUPLICATE_TXID'],
    'an upgrade to a policy that is not met': [upgrade('old', '2', handOver), V1_1, OK, FAILS],
    'a private write elsewhere': [fromEither(hashedWrite('c')), PRIVATE, OK, FAILS],
    'an instantiation with collections': [deploy('a', { collections }), PRIVATE, FAILS, OK],
    'an upgrade with collections': [upgrade('older', '2', { collections }), V1_2, FAILS, OK],
    'no write and no endorser': [tx({ endorsers: [] }), V1_2, OK, FAILS],
    'no write and no chaincode': [tx({ chaincode: 'absent' }), V1_2, OK, OTHER],
    'no write and a stale version': [tx({ version: '0' }), V1_2, OK, 'EXPIRED_CHAINCODE'],
    "another's event": [tx({ spoil: { action: { events } } }), V1_2, OK, OTHER],
    'metadata elsewhere': [fromEither(metadataOnly), V1_3, OK, FAILS],
    'a bad signature, then a good one': [written([one, impostor(two, one), two]), V1_3, FAILS, OK],
    'an endorser that does not decode': [written([one, two, garbled]), V1_3, FAILS, OK],
    'a write against its key': [tx({ rwset: put('owned'), endorsers: [two] }), V1_3, FAILS, OK],
  };

  test.each(LEVELS.map((names, level) => [names, level]))('%j has its rules', async (names, at) => {
    const { commit } = await oldChannel(names);
    await commit(deploy('old'), deploy('older'), tx({ rwset: ownedByTwo('owned') }));
    const cases = Object.entries(CASES);
    const codes = await commit(...cases.map(([, [envelope]]) => envelope));
    expect(cases.map(([name], position) => [name, codes[position]])).toEqual(
      cases.map(([name, [, from, before, after]]) => [name, at < from ? before : after]),
    );
    const unchecked = await commit(deploy('b', { collections: twice }));
    expect(unchecked).toEqual([at === PRIVATE ? OK : FAILS]);
  });

  test('takes effect with the block after its own, however far ahead blocks are prepared', async () => {
    const { channel, send, codesOf, commit } = await oldChannel([]);
    const probes = () => [tx({ endorsers: [] }), tx({ chaincode: 'absent' }), tx({ version: '0' })];
    const around = async (name) => {
      const sent = [send(...probes()), send(raiseTo(channel.config, name)), send(...probes())];
      return Promise.all(sent.map(codesOf));
    };
    const middle = [FAILS, OTHER, 'EXPIRED_CHAINCODE'];
    expect(await around('V1_4_2')).toEqual([[OK, OK, OK], [OK], middle]);
    expect(await commit(define('assets'))).toEqual([OTHER]);
    expect(await around('V2_0')).toEqual([middle, [OK], [FAILS, 'INVALID_CHAINCODE', OK]]);
    expect(await commit(deploy('late'), define('assets'))).toEqual(['INVALID_CHAINCODE', OK]);
  });

  test("the key of a chaincode's collections is no chaincode, and stops nothing", async () => {
    // This number's bytes are not UTF-8, so the collections do not decode as a chaincode's record.
    const collections = packaged(collection('c', undefined, { blockToLive: 1_000_000n }));
    const { channel, commit } = await oldChannel(['V1_4_2'], { collections });
    const call = () => tx({ chaincode: 'assets~collection' });
    expect(await commit(call())).toEqual([OTHER]);
    await commit(raiseTo(channel.config, 'V2_0'));
    expect(await commit(call(), tx())).toEqual(['INVALID_CHAINCODE', OK]);
  });
});

describe('below V2_0', () => {
  test('names, versions and system chaincode have their own codes', async () => {
    const { commit, lines } = await oldChannel(['V1_4_2'], {
      collections: packaged(collection('c')),
    });
    const writing = (name) => tx({ namespaces: { [name]: put('a') } });
    const cases = [
      [tx({ spoil: { action: { chaincodeId: { name: 'either', version: '1' } } } }), OTHER],
      [tx({ version: '' }), OTHER],
      [tx({ chaincode: 'assets~collection' }), OTHER],
      [tx({ version: '2', endorsers: [] }), 'EXPIRED_CHAINCODE'],
      [tx({ namespaces: { absent: put('a') }, endorsers: [] }), FAILS],
      [writing('absent'), OTHER],
      ...['lscc', 'cscc', 'escc', 'vscc'].map((name) => [writing(name), ILLEGAL]),
      [writing('qscc'), OK],
      [tx({ chaincode: 'vscc' }), ILLEGAL],
      [tx({ chaincode: 'cscc', endorsers: [stranger.peer] }), FAILS],
      [tx({ chaincode: 'qscc', endorsers: [one], namespaces: { assets: put('a') } }), OK],
    ];
    expect(await commit(...cases.map(([it]) => it))).toEqual(cases.map(([, code]) => code));
    await commit(tx());
    expect(lines.join()).toMatch(/by version 2 of chaincode assets, but the channel has version 1/);
  });

  test("a key's policy must be of version 0, and a collection's counts for nothing", async () => {
    const endorsementPolicy = applicationPolicy(ONLY_TWO);
    const collections = packaged(collection('c', undefined, { endorsementPolicy }));
    const { commit } = await oldChannel(['V1_3'], { collections });
    expect(
      await commit(
        tx({ rwset: ownedByTwo('a', policy(ONLY_TWO, 1)) }),
        tx({ rwset: put('a') }),
        tx({ rwset: hashedWrite('c'), endorsers: [two] }),
      ),
    ).toEqual([OK, FAILS, FAILS]);
    expect(await commit(tx({ rwset: put('a') }))).toEqual([FAILS]);
  });

  test('another validation plugin stops the channel', async () => {
    const { channels, send } = await oldChannel(['V1_4_2'], { record: { vscc: 'custom' } });
    send(tx());
    await vi.waitFor(() => expect(() => channels.requireHealthy()).toThrow(/plugin 'custom'/), {
      timeout: 30_000,
    });
  });

  test('a call of lscc must be a sound instantiation or upgrade', async () => {
    const kept = collection('kept', undefined, { blockToLive: 5n });
    const { commit, lines } = await oldChannel(['V1_4_2'], { collections: packaged(kept) });
    const having = (...all) => deploy('new', { collections: packaged(...all) });
    const changing = (...all) => upgrade('assets', '2', { collections: packaged(...all) });
    const cases = [
      [tx({ chaincode: 'lscc' }), 'its proposal cannot be decoded'],
      [lscc('install', 'new', '1'), "the function 'install'"],
      [deploy('new', { args: (it) => it.slice(0, 2) }), '2 to 6 arguments here, not 1'],
      [deploy('new', { args: (it) => [...it, '', ''] }), 'not 7'],
      [deploy('new', { args: (it) => it.with(2, '') }), 'names no chaincode'],
      [deploy('new', { type: 0 }), 'type, 0,'],
      [deploy('new', { type: 5 }), 'type, 5,'],
      [deploy('a--b'), 'invalid chaincode name'],
      [deploy('qscc'), 'name of a system chaincode'],
      [lscc('deploy', 'new', '1/2'), 'invalid chaincode version'],
      [deploy('new', { writes: () => [] }), 'first write'],
      [deploy('new', { record: { name: 'other' } }), 'records other:1'],
      [deploy('new', { record: { version: '2' } }), 'records new:2'],
      [deploy('new', { also: { assets: put('a') } }), 'writes to the namespace assets'],
      [deploy('new', { writes: (it) => [...it, ...put('assets').writes] }), 'writes more'],
      [deploy('assets'), 'already instantiated'],
      [upgrade('new', '2'), 'new is not instantiated'],
      [upgrade('assets', '1'), 'already at version 1'],
      [deploy('new', { client: org2.admin }), 'instantiation policy of new:1'],
      [upgrade('assets', '2', { client: org2.admin }), 'instantiation policy of assets:1'],
      [deploy('new', { record: { instantiationPolicy: EMPTY } }), 'is missing'],
      [deploy('new', { endorsers: [stranger.peer] }), 'policy of chaincode lscc'],
      [deploy('new', { args: (it) => [...it, packaged(kept)] }), 'not those of its arguments'],
      [deploy('new', { collections: Buffer.of(0xff) }), 'collections cannot be decoded'],
      [having(collection('a b')), 'invalid collection name'],
      [having({ name: 'c' }), 'no member policy'],
      [having({ ...kept, requiredPeerCount: 1 }), 'maximum peer count'],
      [having(collection('c', "AND('Org1MSP.peer','Org2MSP.peer')")), 'not an OR'],
      [changing(), 'previously defined collections'],
      [changing(collection('other')), '[kept] missing'],
      [changing(collection('kept')), 'BlockToLive'],
    ];
    expect(await commit(...cases.map(([it]) => it))).toEqual(cases.map(() => FAILS));
    expect(
      await commit(
        upgrade('assets', '2'),
        deploy('new', {
          collections: packaged(collection('_c', "OR('Elsewhere.member')")),
          also: { new: put('a') },
        }),
      ),
    ).toEqual([OK, OK]);
    expect(lines.filter((line) => line.includes('Invalid transaction'))).toEqual(
      cases.map(([, reason]) => expect.stringContaining(reason)),
    );
  });

  test("a block's last upgrade of Go chaincode overrides its other upgrades and calls", async () => {
    const { channel, commit } = await oldChannel(['V1_4_2']);
    const nonce = randomBytes(24);
    const cases = [
      [tx({ nonce }), CONFLICT],
      [tx({ nonce }), 'DUPLICATE_TXID'],
      [upgrade('assets', '2'), CONFLICT],
      [upgrade('assets', '3'), OK],
      [upgrade('assets', '4', { client: org2.admin }), FAILS],
      [tx({ endorsers: [one] }), FAILS],
      [upgrade('either', '2', { type: ChaincodeSpecType.NODE }), OK],
      [tx({ chaincode: 'either', namespaces: { assets: put('a') } }), OK],
    ];
    expect(await commit(...cases.map(([it]) => it))).toEqual(cases.map(([, code]) => code));
    expect(await commit(tx(), tx({ version: '3' }))).toEqual(['EXPIRED_CHAINCODE', OK]);

    const inferred = async (number, index, code) =>
      inferLegacyReason(await channel.ledger.getBlock(number), index, TxValidationCode[code])
        ?.summary;
    expect(await inferred(2n, 0, CONFLICT)).toMatch(/same block upgrades chaincode assets/);
    expect(await inferred(2n, 2, CONFLICT)).toMatch(/a later transaction/);
    expect(await inferred(2n, 4, FAILS)).toMatch(/not a valid instantiation or upgrade/);
    expect(await inferred(2n, 5, FAILS)).toBeUndefined();
    expect(await inferred(3n, 0, 'EXPIRED_CHAINCODE')).toMatch(/version 1 of chaincode assets/);
  });
});

describe('private data of instantiated chaincode', () => {
  const rwset = KVRWSet.encode(put('k'));
  const secret = (endorsers) => {
    const { c } = hashedWrite('c').collections;
    return tx({ endorsers, rwset: { collections: { c: { ...c, privateHash: sha256(rwset) } } } });
  };
  const payload = TxPvtReadWriteSet.encode({
    nsPvtRwset: [{ namespace: 'assets', collectionPvtRwset: [{ collectionName: 'c', rwset }] }],
  });
  const attached = [0n, 1n].map((txSeqInBlock) => PvtDataPayload.encode({ txSeqInBlock, payload }));

  test.each([
    ['V1_3', [0]],
    ['V1_4_2', [0, 1]],
  ])('is kept under %s for transactions %j, until it expires', async (name, kept) => {
    const collections = packaged(collection('c', undefined, { blockToLive: 1n }));
    const { channel, sendWith, codesOf, commit } = await oldChannel([name], { collections });
    const held = async () => (await channel.ledger.getPrivateData(2n)).map((it) => it.txIndex);
    expect(await codesOf(sendWith(attached, [secret([one, two]), secret([one])]))).toEqual([
      OK,
      FAILS,
    ]);
    await commit(tx());
    expect(await held()).toEqual(kept);
    await commit(tx());
    expect(await held()).toEqual([]);
  });

  test('has the members of its block, across upgrades, a redefinition and a snapshot', async () => {
    const ofOrg = (number) => collection('c', `OR('Org${number}MSP.member')`);
    const { channel, commit } = await oldChannel(['V1_4_2'], { collections: packaged(ofOrg(1)) });
    await commit(upgrade('assets', '2', { replaces: 1n }));
    await commit(upgrade('assets', '3', { replaces: 2n, collections: packaged(ofOrg(2)) }));
    await commit(raiseTo(channel.config, 'V2_0'));
    await commit(define('assets', { collections: [ofOrg(3)] }));

    const rootDir = folderWith();
    const logger = silentLogging.logger('snapshot');
    const options = { rootDir, stateDatabase: 'SimpleKeyValueDB', logger };
    await (await SnapshotRequests.open(channel.ledger, options)).submit(0n);
    const snapshot = completedDir(rootDir, 'mychannel', 5n);
    await vi.waitUntil(() => existsSync(snapshot), { timeout: 30_000 });
    const history = [];
    for await (const { blockNumber } of readCollectionConfigs(snapshot)) history.push(blockNumber);
    expect(history).toEqual([5n, 3n, 2n, 1n]);
    const { channels } = await openPeer();
    await channels.joinBySnapshot(snapshot);
    await vi.waitUntil(() => !channels.snapshotJoin?.inProgress, { timeout: 30_000 });

    for (const { privateData } of [channel, channels.get('mychannel')]) {
      const members = [1n, 2n, 3n, 4n, 5n, 6n].map(async (block) => {
        const find = privateData.collections.asOf(block);
        const found = await find({ namespace: 'assets', collection: 'c' });
        return [1, 2, 3].find((number) => found?.names(`Org${number}MSP`));
      });
      expect(await Promise.all(members)).toEqual([undefined, 1, 1, 2, 2, 3]);
    }
  });
});
