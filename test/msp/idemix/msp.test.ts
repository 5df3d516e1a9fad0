import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ChannelConfig } from '../../../src/channel/config.js';
import { proposeUpdate } from '../../../src/channel/update.js';
import { BusyError } from '../../../src/crypto/errors.js';
import { idemixThreads } from '../../../src/crypto/threads/idemix.js';
import { MAX_WAITING_REQUESTS } from '../../../src/crypto/threads/task-pool.js';
import { inlineVerifier } from '../../../src/crypto/verifier.js';
import { BadBlockError, verifyLoneBlock } from '../../../src/deliver/verify.js';
import { createMsp } from '../../../src/msp/create.js';
import { readIdemixFolder } from '../../../src/msp/idemix/folder.js';
import { loadIdemixSigner } from '../../../src/msp/idemix/local.js';
import { type AnonymousIdentity, MspError } from '../../../src/msp/identity.js';
import { MspManager } from '../../../src/msp/manager.js';
import { type Msp, MspVersion } from '../../../src/msp/msp.js';
import { problemOf } from '../../../src/msp/verdict.js';
import { blockHeaderBytes, buildBlock } from '../../../src/wire/block.js';
import { EMPTY, sha256Hex } from '../../../src/wire/bytes.js';
import { Envelope, Metadata, SignatureHeader } from '../../../src/wire/pb/common.js';
import { SignerConfig } from '../../../src/wire/pb/idemix.js';
import { MSPConfig } from '../../../src/wire/pb/msp.js';
import { BatchTimeout } from '../../../src/wire/pb/orderer.js';
import { newSignatureHeader } from '../../../src/wire/signing.js';
import * as channels from '../../support/channel.js';
import * as idemix from '../../support/idemix.js';
import { ordererOrg, org1, transaction } from '../../support/orderer.js';
import { folderWith } from '../../support/runtime.js';
import { CONFIGS, IDENTITIES, principalsFor } from './cases.js';

const { ANON, MESSAGE, admin, idemixConfig, issuerKey, member, revocationKey } = idemix;
const { V1_0, V1_1, V1_3, V1_4_3, V3_0 } = MspVersion;
const accepts = (step: () => unknown) => problemOf(() => void step()) === undefined;
const newMsp = (version = V1_4_3) => createMsp(idemixConfig(), version);
const anonymous = (msp: Msp, bytes: Buffer) => msp.deserialize(bytes) as AnonymousIdentity;
const msp = newMsp();

// Fabric 2.5 agrees with 3.1 on all of them, but for the pseudonym of 63 bytes, which it cannot read.
describe("Fabric 3.1's verdicts", () => {
  const path = new URL('fabric-verdicts.json', import.meta.url);
  const fabric = JSON.parse(readFileSync(path, 'utf8'));
  const msps = [newMsp(V1_1), newMsp(V1_3), msp];
  const short = (bytes: Buffer) => sha256Hex(bytes).slice(0, 8);

  test('on versions', () => {
    const versions = [V1_0, V1_1, V1_3, V1_4_3, V3_0];
    expect(versions.map((it) => accepts(() => newMsp(it)))).toEqual(fabric.versions);
    expect(() => newMsp(V3_0)).toThrow('keep the channel at V2_0');
  });

  test.each(Object.entries(CONFIGS))('on a configuration: %s', (name, config) => {
    expect(accepts(() => createMsp(config, V1_4_3))).toBe(fabric.configs[name]);
  });

  test.each(Object.entries(IDENTITIES))('on an identity: %s', (name, { identity, signature }) => {
    if (fabric.identities[name] === 'unreadable') {
      return expect(() => msp.deserialize(identity)).toThrow(MspError);
    }
    const seen = msp.deserialize(identity);
    const principals = principalsFor(identity);
    const findings = [
      accepts(() => seen.validate()) ? 'valid' : 'invalid',
      seen.verify(MESSAGE, signature) ? 'signed' : 'unsigned',
      short(Buffer.from(seen.id.slice(ANON.length + 1), 'hex')),
      short(seen.serialized),
      ...msps.map((it) => principals.map((p) => +it.deserialize(identity).satisfies(p)).join('')),
    ];
    expect(findings.join(' ')).toBe(fabric.identities[name]);
  });
});

test('a client is refused for what Fabric lets through to a ledger', () => {
  const { clients } = new MspManager([msp]);
  const enter = (name: string) => () => clients.deserialize(IDENTITIES[name].identity);
  expect(enter('a pseudonym split unevenly')().name).toBe('anonymous member (OU "sales")');
  expect(enter("another's proof")).toThrow('was not made for the pseudonym that signs');
  expect(enter('a pseudonym off the curve')).toThrow('anyone can sign for it');
});

describe('other threads', () => {
  const start = () => {
    const threads = idemixThreads(1);
    onTestFinished(() => threads.stop());
    return threads;
  };

  test('are not waited for unless a signer is anonymous', () => {
    const manager = new MspManager([msp, org1.msp]);
    const signed = [org1.client.serialized, EMPTY].map((identity) => ({
      identity,
      data: MESSAGE,
      signature: EMPTY,
    }));
    expect(manager.proveAhead(signed, inlineVerifier())).toBeUndefined();
  });

  test('share a check, refuse requests past a limit, and never refuse the ledger', async () => {
    const [threads, fresh] = [start(), newMsp()];
    const run = vi.spyOn(threads, 'run');
    const prove = (signature: Buffer, lane: 'request' | 'ledger') =>
      anonymous(fresh, member.identity).prove(MESSAGE, signature, threads, lane);
    const flood = Promise.allSettled(
      Array.from({ length: MAX_WAITING_REQUESTS + 3 }, (_, at) =>
        prove(Buffer.of(0xff, at), 'request'),
      ),
    );
    const block = await Promise.all([1, 2, 3].map(() => prove(member.signature, 'ledger')));
    expect(block).toEqual([true, true, true]);
    const ofLedger = run.mock.calls.filter(([, , lane]) => lane === 'ledger');
    expect(ofLedger.map(([task]) => task)).toEqual(['checkSignature', 'checkProof']);
    const outcomes = (await flood).map((it) => (it.status === 'rejected' ? it.reason : it.value));
    expect(outcomes.slice(0, -2)).toEqual(Array(MAX_WAITING_REQUESTS + 1).fill(false));
    expect(outcomes.slice(-2)).toEqual([expect.any(BusyError), expect.any(BusyError)]);

    const died = threads.run('checkProof', [] as never, 'ledger');
    const queued = anonymous(fresh, admin.identity).prove(
      MESSAGE,
      admin.signature,
      threads,
      'ledger',
    );
    await expect(died).rejects.toThrow('has ended');
    expect(await queued).toBe(true);
  });

  test('leave no verdict behind when they end', async () => {
    const [threads, identity] = [start(), anonymous(newMsp(), member.identity)];
    const proving = identity.prove(MESSAGE, member.signature, threads, 'ledger').catch((it) => it);
    await threads.stop();
    expect(await proving).toMatchObject({ name: 'Error', message: expect.stringMatching(/ended/) });
    expect(identity.verify(MESSAGE, member.signature)).toBe(true);
  });
});

describe('a channel', () => {
  const organizations = [channels.organizationProfile(org1), idemix.idemixOrganization()];
  const create = (orderer = {}) =>
    channels.createChannel({ orgs: [org1], ordererOrg, orderer, application: { organizations } });
  const signers = idemix.idemixSigners();

  test('hands on its Idemix MSP until that is changed', () => {
    const { config } = create();
    const after = (edit, signer) => {
      const update = channels.signUpdate(channels.computeUpdate(config, edit), [signer]);
      return proposeUpdate(config, update).config;
    };
    const slower = (root) =>
      channels.setValue(
        channels.groupAt(root, 'Orderer'),
        'BatchTimeout',
        BatchTimeout.encode({ timeout: '9s' }),
      );
    const laterEpoch = (root) =>
      channels.setValue(
        channels.groupAt(root, 'Application', ANON),
        'MSP',
        MSPConfig.encode(idemixConfig({ epoch: 1n })),
      );
    const own = config.msps.get(ANON);
    expect(after(slower, ordererOrg.admin).msps.get(ANON)).toBe(own);
    expect(after(laterEpoch, signers.admin).msps.get(ANON)).not.toBe(own);
    expect(() => after(laterEpoch, signers.member)).toThrow('user is not an admin');
    expect(own.servesAs(idemixConfig(), V3_0)).toBe(false);
    expect(new ChannelConfig(config.channelId, config.proto).msps.get(ANON)).not.toBe(own);
  });

  test("counts no anonymous signature as an orderer's", () => {
    const anyone = { type: 'Signature', rule: `OR('${ANON}.member', 'OrdererMSP.member')` };
    const policies = { Readers: anyone, Writers: anyone, Admins: anyone, BlockValidation: anyone };
    const { config } = create({ policies });
    const verifyBy = (signer) => () => {
      const block = buildBlock(1n, EMPTY, [Envelope.encode(transaction('a'))]);
      const signatureHeader = SignatureHeader.encode(newSignatureHeader(signer));
      const signature = signer.sign(
        Buffer.concat([signatureHeader, blockHeaderBytes(block.header)]),
      );
      block.metadata.metadata[0] = Metadata.encode({
        signatures: [{ signatureHeader, signature }],
      });
      return verifyLoneBlock(config, block);
    };
    expect(verifyBy(ordererOrg.orderer)).not.toThrow();
    expect(verifyBy(signers.member)).toThrow(BadBlockError);
  });
});

describe('a folder', () => {
  const keys = { 'msp/IssuerPublicKey': issuerKey, 'msp/RevocationPublicKey': revocationKey };
  const signingWith = (config: Buffer | string) =>
    folderWith({ ...keys, 'user/SignerConfig': config });

  test("of idemixgen's signs under a new pseudonym each time, and keeps its signer out of a channel", () => {
    const dir = signingWith(member.config);
    const [first, second] = [loadIdemixSigner(dir, ANON), loadIdemixSigner(dir, ANON)];
    const seen = anonymous(msp, first.serialized);
    seen.validate();
    expect(seen.impersonation).toBeUndefined();
    expect(seen.verify(MESSAGE, first.sign(MESSAGE))).toBe(true);
    expect(seen.verify(MESSAGE, second.sign(MESSAGE))).toBe(false);
    expect(idemix.partsOf(first.serialized).ou).toEqual(idemix.partsOf(member.identity).ou);
    expect(readIdemixFolder(dir, ANON)).toEqual(idemixConfig());
  });

  test("of a CA's client takes the role from the credential", () => {
    const { cred, sk, credentialRevocationInformation: cri } = SignerConfig.decode(admin.config);
    const dir = folderWith({
      IssuerPublicKey: issuerKey,
      IssuerRevocationPublicKey: revocationKey,
      'user/SignerConfig': JSON.stringify({
        Cred: cred.toString('base64'),
        Sk: sk.toString('base64'),
        organizational_unit_identifier: 'board',
        enrollment_id: 'bob',
        credential_revocation_information: cri.toString('base64'),
      }),
    });
    const seen = msp.deserialize(loadIdemixSigner(dir, ANON).serialized);
    seen.validate();
    expect(seen.name).toBe('anonymous admin (OU "board")');
  });

  const foreign = {
    ...SignerConfig.decode(member.config),
    sk: SignerConfig.decode(admin.config).sk,
  };
  test.each([
    ['name the folder that idemixgen wrote', () => folderWith()],
    ['run idemixgen signerconfig', () => folderWith(keys)],
    [/it is not valid JSON$/, () => signingWith('{"Sk": "secret')],
    ['its "Cred" is not a string', () => signingWith('{"Cred": 1}')],
    ['it is not a signer config', () => signingWith(Buffer.of(0xff))],
    ['Credential is not cryptographically valid', () => signingWith(SignerConfig.encode(foreign))],
  ])('that cannot sign says: %s', (reason, folder) => {
    expect(() => loadIdemixSigner(folder(), ANON)).toThrow(reason);
  });
});
