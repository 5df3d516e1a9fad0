import { createHash, sign } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { signMessage } from '../../src/crypto/keys.js';
import { MspError } from '../../src/msp/identity.js';
import { MspManager } from '../../src/msp/manager.js';
import { createMsp } from '../../src/msp/create.js';
import { MspVersion } from '../../src/msp/msp.js';
import { SignatureHeader } from '../../src/wire/pb/common.js';
import { MSPConfig } from '../../src/wire/pb/msp.js';
import {
  CombinedPrincipal,
  MSPIdentityAnonymity,
  MSPIdentityAnonymityType,
  MSPPrincipal,
  MSPPrincipalClassification as Kind,
  MSPRole,
  MSPRoleType,
  OrganizationUnit,
} from '../../src/wire/pb/policies.js';
import {
  configOf,
  member,
  mirrored,
  MSP_ID,
  resigned,
  serialize,
} from '../support/certificates.js';
import { issueCrl } from '../support/crl.js';
import { createCa, createOrganization, managerOf } from '../support/organizations.js';
import recorded from './fabric-signatures.json' with { type: 'json' };

const { MEMBER, ADMIN, CLIENT, PEER, ORDERER } = MSPRoleType;
const root = createCa('root');
const client = member(root);
const message = Buffer.from('message');

const principal = (kind: Kind, bytes: Buffer) =>
  MSPPrincipal.create({ principalClassification: kind, principal: bytes });
const role = (role: MSPRoleType, mspIdentifier = MSP_ID) =>
  principal(Kind.ROLE, MSPRole.encode({ role, mspIdentifier }));
const combined = (...principals: MSPPrincipal[]) =>
  principal(Kind.COMBINED, CombinedPrincipal.encode({ principals }));
const anonymity = (anonymityType: MSPIdentityAnonymityType) =>
  principal(Kind.ANONYMITY, MSPIdentityAnonymity.encode({ anonymityType }));

function identityOf(pem: Buffer, changes = {}, version = MspVersion.V3_0) {
  return createMsp(configOf(root, changes), version).deserialize(serialize(pem));
}

describe('principals', () => {
  const rolesOf = (pem: Buffer, changes = {}) =>
    [MEMBER, ADMIN, CLIENT, PEER, ORDERER].filter((it) =>
      identityOf(pem, changes).satisfies(role(it)),
    );
  const revoked = { revocationList: [issueCrl(root, [client.certificate.serialNumber])] };

  test.each([
    ['admin', ADMIN],
    ['client', CLIENT],
    ['peer', PEER],
    ['orderer', ORDERER],
  ])('the unit %s gives membership and one role', (unit, expected) => {
    expect(rolesOf(member(root, [unit]).certPem)).toEqual([MEMBER, expected]);
  });

  test('without NodeOUs there are only members and listed admins', () => {
    const changes = { fabricNodeOus: undefined, admins: [client.certPem] };
    expect(rolesOf(client.certPem, changes)).toEqual([MEMBER, ADMIN]);
    expect(rolesOf(member(root, ['admin']).certPem, changes)).toEqual([MEMBER]);
  });

  test('revocation takes every role, except that of a listed admin under NodeOUs', () => {
    expect(rolesOf(client.certPem, revoked)).toEqual([]);
    expect(rolesOf(client.certPem, { ...revoked, admins: [client.certPem] })).toEqual([ADMIN]);
  });

  test('a mismatch says why', () => {
    const identity = identityOf(client.certPem);
    expect(identity.mismatch(role(PEER))).toContain('does not contain OU "peer", only ["client"]');
    expect(identity.mismatch(role(MEMBER, 'Other'))).toContain('expected Other, got TestMSP');
    expect(identity.mismatch(principal(Kind.ROLE, Buffer.of(0xff)))).toBeDefined();
    expect(identity.mismatch(role(9 as MSPRoleType))).toBe('invalid MSP role type 9');
  });

  test('an identity principal matches one valid certificate', () => {
    const only = principal(Kind.IDENTITY, serialize(client.certPem));
    expect(identityOf(client.certPem).satisfies(only)).toBe(true);
    expect(identityOf(member(root).certPem).satisfies(only)).toBe(false);
    expect(identityOf(client.certPem, revoked).satisfies(only)).toBe(false);
  });

  test('a unit principal needs the hash of the certifying chain', () => {
    const unit = (certifiersIdentifier: Buffer) =>
      principal(
        Kind.ORGANIZATION_UNIT,
        OrganizationUnit.encode({
          mspIdentifier: MSP_ID,
          organizationalUnitIdentifier: 'client',
          certifiersIdentifier,
        }),
      );
    const chainHash = createHash('sha256').update(root.certificate.raw).digest();
    expect(identityOf(client.certPem).satisfies(unit(chainHash))).toBe(true);
    expect(identityOf(client.certPem).satisfies(unit(Buffer.of()))).toBe(false);
  });

  test('combined and anonymity principals arrive with V1_3', () => {
    const principals = [
      combined(role(MEMBER), combined(role(CLIENT))),
      anonymity(MSPIdentityAnonymityType.NOMINAL),
      combined(role(MEMBER), role(PEER)),
      combined(),
      anonymity(MSPIdentityAnonymityType.ANONYMOUS),
    ];
    const verdicts = (version: MspVersion) =>
      principals.map((it) => identityOf(client.certPem, {}, version).satisfies(it));
    expect(verdicts(MspVersion.V1_3)).toEqual([true, true, false, false, false]);
    expect(verdicts(MspVersion.V1_1)).not.toContain(true);
  });
});

describe('identities', () => {
  test('the high-S twin of a certificate is the same identity', () => {
    const twin = identityOf(resigned(client, mirrored(client.certificate.signature, root)));
    expect(twin.id).toBe(identityOf(client.certPem).id);
    expect(twin.serialized).toEqual(serialize(client.certPem));
  });

  test("signatures use the MSP's hash family", () => {
    const under = (signatureHashFamily: string) =>
      identityOf(client.certPem, { cryptoConfig: { signatureHashFamily } });
    const signature = signMessage(client.privateKey, 'sha3-256', message);
    expect(under('SHA3').verify(message, signature)).toBe(true);
    expect(under('SHA2').verify(message, signature)).toBe(false);
    expect(under('other').verify(message, sign(null, message, client.privateKey))).toBe(false);
  });

  test.each(Object.entries(recorded.signers))('agrees with Fabric on an %s signer', (_, signer) => {
    const config = configOf(root, { name: 'Org1MSP', rootCerts: [Buffer.from(recorded.ca)] });
    const header = Buffer.from(signer.header, 'base64');
    const { creator } = SignatureHeader.decode(header);
    const identity = createMsp(config, MspVersion.V3_0).deserialize(creator);
    const signed = Buffer.concat([header, Buffer.from(recorded.update, 'base64')]);
    expect(identity).toMatchObject({ id: `Org1MSP:${signer.id}`, serialized: creator });
    expect(identity.satisfies(role(MEMBER, 'Org1MSP'))).toBe(true);
    expect(identity.verify(signed, Buffer.from(signer.signature, 'base64'))).toBe(true);
  });
});

describe('the manager', () => {
  const [org1, org2] = [createOrganization('Org1MSP'), createOrganization('Org2MSP')];

  test('finds the MSP by name and reuses its identities', () => {
    const manager = managerOf(org1, org2);
    const identity = manager.deserialize(org2.peer.serialized);
    expect(identity.id).toBe(org2.peer.id);
    expect(manager.deserialize(Buffer.from(org2.peer.serialized))).toBe(identity);
  });

  test.each([
    ['MSP Org2MSP is not defined on channel', org2.peer.serialized],
    ['unknown authority', serialize(org2.peer.credential.certPem, 'Org1MSP')],
    ['could not deserialize', Buffer.of(0xff)],
    ['PEM', serialize(Buffer.of(), 'Org1MSP')],
  ])('refuses with "%s"', (reason, serialized) => {
    expect(() => managerOf(org1).deserialize(serialized)).toThrow(MspError);
    expect(() => managerOf(org1).deserialize(serialized)).toThrow(reason);
  });

  test('a new configuration inherits no verdict from the old', () => {
    managerOf(org1).deserialize(org1.client.serialized).validate();
    const next = createMsp(org1.mspConfigWith({ revoked: [org1.client] }), MspVersion.V3_0);
    const identity = new MspManager([next]).deserialize(org1.client.serialized);
    expect(() => identity.validate()).toThrow('revoked');
  });

  test('a recent identity does not answer for other bytes that end alike', () => {
    const manager = managerOf(org1);
    const bytes = Buffer.from(org1.client.serialized);
    expect(manager.deserialize(bytes).mspId).toBe(org1.client.mspId);
    bytes.write('?', 2);
    expect(() => manager.deserialize(bytes)).toThrow('is not defined on channel');
  });

  test('an unknown type is invalid', () => {
    const ofType = (type: number) => () => createMsp(MSPConfig.create({ type }), MspVersion.V3_0);
    expect(ofType(7)).toThrow(MspError);
  });
});

function buffersIn(value: unknown): Buffer[] {
  if (Buffer.isBuffer(value)) return [value];
  return value && typeof value === 'object' ? Object.values(value).flatMap(buffersIn) : [];
}

test.for([
  ['as issued', client.certPem],
  ['with the mirrored signature', resigned(client, mirrored(client.certificate.signature, root))],
] as const)("a cached identity holds no slab of Node's pool: %s", ([, pem]) => {
  const msp = createMsp(configOf(root), MspVersion.V1_4_3);
  const sizes = buffersIn(msp.deserialize(serialize(pem))).map(({ buffer }) => buffer.byteLength);
  expect(Math.max(...sizes)).toBeLessThan(2048);
});
