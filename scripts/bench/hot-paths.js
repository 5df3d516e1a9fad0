// The stages of a commit, each alone and then all together, on transactions that are truly signed.
import assert from 'node:assert/strict';
import { ChannelConfig } from '../../dist/channel/config.js';
import { verifySignature } from '../../dist/crypto/verifier.js';
import { openTransaction } from '../../dist/peer/commit/open.js';
import { buildBlock, decodeBlock } from '../../dist/wire/block.js';
import { EMPTY } from '../../dist/wire/bytes.js';
import { envelopeSignedData, openEnvelope } from '../../dist/wire/envelope.js';
import { Block, Envelope } from '../../dist/wire/pb/common.js';
import { createNetwork, joinChannels, withNode } from './peer.js';
import { stopwatch } from './stopwatch.js';
import { ENDORSEMENT_POLICY, inBatches, signedTransactions } from './workload.js';

export async function measureHotPaths(folder, { transactions, block }) {
  const network = await createNetwork(folder, 1);
  const [[channelId, genesis]] = network.geneses;
  const config = ChannelConfig.fromBlock(genesis);
  console.error(`Signing ${transactions} transactions...`);
  const make = signedTransactions(network.signers, channelId);
  const batches = [...inBatches(make, transactions, block)];
  const checks = batches.map((batch) => batch.map((bytes) => creatorCheck(bytes, config)));
  const stages = {};
  async function measure(name, inputs, work) {
    const elapsed = stopwatch();
    for (const input of inputs) assert.ok(await work(input), `${name} gave a wrong answer`);
    stages[name] = elapsed(transactions);
  }

  const encoded = batches.map((batch) => Block.encode(buildBlock(1n, EMPTY, batch)));
  await measure('decode a transaction', encoded, (bytes) =>
    decodeBlock(bytes).data.data.every((it) => openTransaction(it).channelHeader),
  );
  await measure('check a signature, inline', checks, (batch) => batch.every(verifySignature));
  await withNode(network, ({ verifier }) =>
    measure('check a signature, on threads', checks, async (batch) =>
      (await verifier.verifyAll(batch)).every(Boolean),
    ),
  );
  const policy = config.policy(ENDORSEMENT_POLICY);
  const endorsers = network.signers.endorsers.map((it) => config.msps.deserialize(it.serialized));
  await measure('evaluate a policy', batches, (batch) =>
    batch.every(() => policy.evaluate([...endorsers]).satisfied),
  );
  // On a node of its own, which has seen none of these signatures.
  await withNode(network, async (node, cleanup) => {
    const { commit } = await joinChannels(network, node, cleanup);
    const elapsed = stopwatch();
    await commit(transactions, () => batches);
    stages['commit a transaction'] = elapsed(transactions);
  });
  return { stages };
}

function creatorCheck(bytes, config) {
  const { identity, data, signature } = envelopeSignedData(openEnvelope(Envelope.decode(bytes)));
  return config.msps.deserialize(identity).signatureCheck(data, signature);
}
