// What an anonymous client costs itself and a peer, beside an X.509 client on the same channel.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { addOrganization } from '../../dist/admin/governance/organizations.js';
import { createIssuer, createSigner } from '../../dist/admin/idemixgen/material.js';
import { ChannelConfig } from '../../dist/channel/config.js';
import { loadIdemixSigner } from '../../dist/msp/idemix/local.js';
import { buildBlock } from '../../dist/wire/block.js';
import { EMPTY } from '../../dist/wire/bytes.js';
import { Envelope, Payload } from '../../dist/wire/pb/common.js';
import { Capabilities, ConfigEnvelope } from '../../dist/wire/pb/config.js';
import { createNetwork, joinChannels, withNode } from './peer.js';
import { stopwatch } from './stopwatch.js';
import { inBatches, signedTransactions } from './workload.js';

const MSP_ID = 'AnonymousMSP';
const HOLDER = { unit: 'sales', role: 'member', enrollmentId: 'ann', revocationHandle: '1' };
const MESSAGE = Buffer.alloc(1000, 'x');

export async function measureIdemix(folder, { transactions, block }) {
  const dir = join(folder, 'idemix');
  createIssuer(dir);
  createSigner(dir, dir, HOLDER);
  const network = await networkWith(dir, join(folder, 'alone'));
  const { msps } = ChannelConfig.fromBlock([...network.geneses.values()][0]);
  const stages = {};
  function measure(name, inputs, work) {
    const elapsed = stopwatch();
    const results = inputs.map(work);
    stages[name] = elapsed(inputs.length);
    return results;
  }

  // Tables are built on first use.
  msps.deserialize(loadIdemixSigner(dir, MSP_ID).serialized).validate();
  const each = Array.from({ length: transactions });
  const signers = measure('load a signer', each, () => loadIdemixSigner(dir, MSP_ID));
  const signatures = measure('sign', signers, (signer) => signer.sign(MESSAGE));
  const identities = measure('check a proof, inline', signers, ({ serialized }) => {
    const identity = msps.deserialize(serialized);
    identity.validate();
    return identity;
  });
  measure('check a signature, inline', identities, (identity, at) =>
    assert.ok(identity.verify(MESSAGE, signatures[at])),
  );

  const regular = loadIdemixSigner(dir, MSP_ID);
  const clients = {
    'commit, X.509 client': (own) => own,
    'commit, one pseudonym': () => regular,
    'commit, a pseudonym each': () => loadIdemixSigner(dir, MSP_ID),
  };
  for (const [at, [name, clientOf]] of Object.entries(clients).entries()) {
    const fresh = await networkWith(dir, join(folder, `peer${at}`));
    stages[name] = await commitCost(fresh, clientOf, { transactions, block });
  }
  return { stages };
}

/** On a peer that has seen none of these identities, and has yet to start its threads. */
async function commitCost(network, clientOf, { transactions, block }) {
  const { signers, geneses } = network;
  const [channelId] = geneses.keys();
  const make = (number) =>
    signedTransactions({ ...signers, client: clientOf(signers.client) }, channelId)(number);
  const batches = [...inBatches(make, transactions, block)];
  return await withNode(network, async (node, cleanup) => {
    const { commit } = await joinChannels(network, node, cleanup);
    const elapsed = stopwatch();
    await commit(transactions, () => batches);
    return elapsed(transactions);
  });
}

async function networkWith(source, folder) {
  const network = await createNetwork(folder, 1);
  const [[channelId, genesis]] = network.geneses;
  const { header, data } = Payload.decode(Envelope.decode(genesis.data.data[0]).payload);
  const { config } = ConfigEnvelope.decode(data);
  addOrganization({ source, mspId: MSP_ID })(config.channelGroup);
  // V3_0 has no Idemix.
  const capabilities = new Map([['V2_0', {}]]);
  config.channelGroup.values.get('Capabilities').value = Capabilities.encode({ capabilities });
  const payload = Payload.encode({ header, data: ConfigEnvelope.encode({ config }) });
  const block = buildBlock(0n, EMPTY, [Envelope.encode({ payload })]);
  return { ...network, geneses: new Map([[channelId, { ...block, metadata: genesis.metadata }]]) };
}
