import { expect, onTestFinished, test, vi } from 'vitest';
import { buildPackage } from '../../../src/peer/chaincode/package.js';
import { parsePolicy } from '../../../src/policy/language.js';
import { sha256 } from '../../../src/wire/bytes.js';
import { InstallChaincodeArgs } from '../../../src/wire/pb/lifecycle.js';
import { createChannel } from '../../support/channel.js';
import { define, startEndorsingPeer, type Definition } from '../../support/endorsing-peer.js';
import { createOrganization } from '../../support/organizations.js';
import { find, indexFile } from '../../support/queries.js';

const org = createOrganization('Org1MSP');
const { genesis } = createChannel({ orgs: [org] });

/** Each index is a folder of META-INF/statedb/couchdb and a field. */
async function packageWith(...indexes: [string, string][]) {
  const files = indexes.map(([folder, field]) => ({
    name: `META-INF/statedb/couchdb/${folder}/${field}.json`,
    content: indexFile(field, [field]).content,
  }));
  const bytes = await buildPackage({ type: 'ccaas', path: '', label: 'cc' }, files);
  return { bytes, packageId: `cc:${sha256(bytes).toString('hex')}` };
}

async function peerWithChannel() {
  const peer = await startEndorsingPeer(org);
  onTestFinished(peer.stop);
  const channel = await peer.channels.join(genesis);
  const sortBy = (field: string, collection = '') =>
    find(channel.ledger, { selector: {}, sort: [field] }, { collection });
  return {
    ...peer,
    channel,
    sortBy,
    ready: () => peer.definitions.indexesDefined(channel, 'cc'),
    install: ({ bytes }: { bytes: Buffer }) =>
      peer.call(
        '_lifecycle',
        ['InstallChaincode', InstallChaincodeArgs.encode({ chaincodeInstallPackage: bytes })],
        { channelId: '' },
      ),
    deploy: (sequence: bigint, { packageId }: { packageId: string }, more: Definition = {}) =>
      define(peer, {
        name: 'cc',
        version: '1',
        sequence,
        source: { localPackage: { packageId } },
        ...more,
      }),
  };
}

test('a definition brings its indexes, and an upgrade replaces them once it is installed', async () => {
  const peer = await peerWithChannel();
  const [first, second] = [
    await packageWith(['indexes', 'a']),
    await packageWith(['indexes', 'b']),
  ];
  await peer.install(first);
  await peer.deploy(1n, first);
  await vi.waitFor(() => peer.sortBy('a'), { timeout: 10_000 });
  const steps = [
    ['put', 'x', '{"a":2,"b":1}'],
    ['put', 'y', '{"a":1,"b":2}'],
  ];
  await peer.commit(await peer.call('cc', ['run', JSON.stringify(steps)]));

  await peer.deploy(2n, second);
  await peer.ready();
  expect((await peer.sortBy('a')).keys).toEqual(['y', 'x']);
  await peer.install(second);
  await peer.ready();
  expect((await peer.sortBy('b')).keys).toEqual(['x', 'y']);
  await expect(peer.sortBy('a')).rejects.toThrow('no_usable_index');
});

test('only the collections that the definition lists get indexes', async () => {
  const peer = await peerWithChannel();
  const chaincode = await packageWith(
    ['collections/listed/indexes', 'a'],
    ['collections/other/indexes', 'a'],
  );
  const memberOrgsPolicy = { signaturePolicy: parsePolicy("OR('Org1MSP.member')") };
  const config = [{ staticCollectionConfig: { name: 'listed', memberOrgsPolicy } }];
  const defined = vi.spyOn(peer.channel.ledger, 'defineIndexes');
  await peer.install(chaincode);
  await peer.deploy(1n, chaincode, { collections: { config } });
  await peer.ready();
  expect(defined.mock.calls).toEqual([['cc', [expect.objectContaining({ collection: 'listed' })]]]);
});

test('a failure to create indexes fails queries, each of which tries again', async () => {
  const peer = await peerWithChannel();
  const chaincode = await packageWith(['indexes', 'a']);
  const broken = vi
    .spyOn(peer.channel.ledger, 'defineIndexes')
    .mockRejectedValue(new Error('down'));
  await peer.install(chaincode);
  await peer.deploy(1n, chaincode);
  await expect(peer.ready()).rejects.toThrow('down');
  broken.mockRestore();
  await peer.ready();
  expect((await peer.sortBy('a')).keys).toEqual([]);
});
