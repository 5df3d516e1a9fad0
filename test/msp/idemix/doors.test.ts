import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ChannelConfig } from '../../../src/channel/config.js';
import { idemixHere } from '../../../src/crypto/threads/idemix.js';
import { inlineVerifier, pooledVerifier } from '../../../src/crypto/verifier.js';
import { createMsp } from '../../../src/msp/create.js';
import { MspManager } from '../../../src/msp/manager.js';
import { MspVersion } from '../../../src/msp/msp.js';
import { ChannelRules } from '../../../src/orderer/broadcast/rules.js';
import { Intake } from '../../../src/orderer/consensus/raft/chain/intake.js';
import { authenticate as authenticateBlock } from '../../../src/peer/commit/authenticate.js';
import { openTransaction } from '../../../src/peer/commit/open.js';
import { authenticate } from '../../../src/peer/endorse/authentication.js';
import { asReader } from '../../../src/peer/gossip/channel/eligibility.js';
import { parsePolicy } from '../../../src/policy/language.js';
import { computeTxId } from '../../../src/wire/envelope.js';
import { Envelope, HeaderType } from '../../../src/wire/pb/common.js';
import { SerializedIdentity } from '../../../src/wire/pb/msp.js';
import { ChaincodeActionPayload as codec } from '../../../src/wire/pb/peer.js';
import { buildProposal } from '../../../src/wire/proposal.js';
import * as channels from '../../support/channel.js';
import { define, startEndorsingPeer } from '../../support/endorsing-peer.js';
import * as idemix from '../../support/idemix.js';
import { ordererOrg, org1 } from '../../support/orderer.js';
import { craftTransaction, impostor } from '../../support/transactions.js';

const { ANON, MESSAGE, idemixConfig } = idemix;
const { admin, borrower, member } = idemix.idemixSigners();
const organizations = [channels.organizationProfile(org1), idemix.idemixOrganization()];
const { config, genesis } = channels.createChannel({
  orgs: [org1],
  ordererOrg,
  application: { organizations },
});

// One MSP ID can be Idemix on one channel and X.509 on another, and the same bytes can be both.
describe('an Idemix identity with a certificate inside', () => {
  const { mspid, idBytes: pem } = SerializedIdentity.decode(org1.admin.serialized);
  const { idBytes } = SerializedIdentity.decode(member.serialized);
  const size = pem.length + 1;
  const unknownField = Buffer.of(0x7a, (size & 0x7f) | 0x80, size >> 7, 0x0a);
  const creator = SerializedIdentity.encode({
    mspid,
    idBytes: Buffer.concat([idBytes, unknownField, pem]),
  });
  const namesake = new MspManager([createMsp(idemixConfig({ name: mspid }), MspVersion.V1_4_3)]);

  test('is valid as either, as in Fabric', () => {
    expect(org1.msp.deserialize(creator).id).toBe(org1.admin.id);
    expect(() => namesake.deserialize(creator).validate()).not.toThrow();
  });

  test("makes no proposal, since later checks would take it for the certificate's holder", async () => {
    const signatureHeader = { creator, nonce: MESSAGE };
    const type = HeaderType.ENDORSER_TRANSACTION;
    const proposal = {
      channelHeader: { type, epoch: 0n, channelId: 'a', txId: computeTxId(signatureHeader) },
      signatureHeader,
      signed: { proposalBytes: MESSAGE, signature: member.sign(MESSAGE) },
    };
    await expect(authenticate(proposal as never, namesake, inlineVerifier())).rejects.toThrow(
      'has a certificate inside',
    );
  });
});

test('a peer that one channel knows by a certificate is no Idemix reader of another', () => {
  const peer = (mspId: string, { serialized }) => ({ mspId, serializedIdentity: serialized });
  expect(asReader(config, peer(org1.msp.id, org1.peer) as never)).toBeDefined();
  expect(asReader(config, peer(ANON, member) as never)).toBeUndefined();
});

test('endorsements whose verdicts are remembered do not hold the event loop', async () => {
  const repeat = ({ action }) => Array(200).fill(action.endorsements[0]);
  const actionPayload = (bytes: Buffer) => {
    const payload = codec.decode(bytes);
    return codec.encode({
      ...payload,
      action: { ...payload.action, endorsements: repeat(payload) },
    });
  };
  const crafted = { client: org1.client, endorsers: [member], mangle: { actionPayload } };
  const block = [openTransaction(craftTransaction(crafted)).signed];
  let hasTurned = false;
  setImmediate(() => (hasTurned = true));
  const [content] = await authenticateBlock(block, config, inlineVerifier());
  expect(content.endorsers.identities).toHaveLength(1);
  expect(hasTurned).toBe(true);
});

test('a Raft leader rechecks on other threads, and loses nothing if they have ended', async () => {
  const verifier = pooledVerifier(1);
  onTestFinished(() => verifier.stop());
  const here = vi.spyOn(Object.getPrototypeOf(idemixHere()), 'checkProof');
  const envelope = Envelope.decode(craftTransaction({ client: member, endorsers: [] }));
  const forward = async () => {
    const fresh = new ChannelConfig(config.channelId, { ...config.proto, sequence: 1n });
    const ledger = { config: fresh, orderer: fresh.orderer };
    const add = vi.fn();
    await new Intake({
      support: { ledger, rules: new ChannelRules(ledger, { verifier } as never) },
      leadership: { openProposer: { add } },
      conditions: { review: () => undefined },
      stopped: new AbortController().signal,
    } as never).submit({ envelope, configSequence: 0n }, false);
    expect(add).toHaveBeenCalledExactlyOnceWith(envelope);
  };
  await forward();
  expect(here).not.toHaveBeenCalled();
  await verifier.stop();
  await forward();
  expect(here).toHaveBeenCalledOnce();
});

test('an Idemix client reads its collections and its other channels, and approves no chaincode', async () => {
  const peer = await startEndorsingPeer(org1, { devMode: true, verifier: inlineVerifier() });
  onTestFinished(peer.stop);
  const channel = await peer.channels.join(genesis);
  const memberOrgsPolicy = { signaturePolicy: parsePolicy(`OR('${ANON}.admin')`) };
  const board = { name: 'board', memberOrgsPolicy, memberOnlyRead: true };
  const collections = { config: [{ staticCollectionConfig: board }] };
  const definition = { name: 'assets', version: '1', sequence: 1n, collections };
  await expect(define(peer, definition, { signer: admin })).rejects.toThrow('not endorsed');
  await define(peer, definition);

  // As after a call from another channel, where alone the signature was checked.
  const mayRead = async (signer) => {
    const request = { channelId: 'other', chaincodeName: 'assets', args: [] };
    const simulator = channel.ledger.newSimulator({ txId: '' });
    onTestFinished(() => simulator.close());
    const invocation = { proposal: buildProposal(request, signer), channel, simulator };
    return (await peer.definitions.collectionAccess(invocation, 'assets', 'board')).read;
  };
  const signers = [admin, member, impostor(admin, member), borrower];
  expect(await Promise.all(signers.map(mayRead))).toEqual([true, false, false, false]);

  const infoOn = async (channelId: string, organizations) => {
    const options = { channelId, orgs: [org1], ordererOrg, application: { organizations } };
    await peer.channels.join(channels.createChannel(options).genesis);
    const { response } = await peer.call('qscc', ['GetChainInfo', channelId], { signer: member });
    return response.status;
  };
  expect(await infoOn('shared', organizations)).toBe(200);
  expect(await infoOn('closed', organizations.slice(0, 1))).toBe(500);
});
