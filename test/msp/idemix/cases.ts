// The inputs whose verdicts are in fabric-verdicts.json.
import { IssuerPublicKey, SignerConfig } from '../../../src/wire/pb/idemix.js';
import { SerializedIdentity } from '../../../src/wire/pb/msp.js';
import {
  CombinedPrincipal,
  MSPIdentityAnonymity,
  MSPPrincipal,
  MSPPrincipalClassification as Kind,
  MSPRole,
  OrganizationUnit,
} from '../../../src/wire/pb/policies.js';
import * as idemix from '../../support/idemix.js';

const { ANON, admin, altered, idemixConfig, issuerKey, member, partsOf, revocationKey } = idemix;
const [NOTHING, JUNK, UNKNOWN_FIELD] = [Buffer.of(), Buffer.of(0xff), Buffer.of(0x78, 1)];
const flipped = (bytes: Buffer) => Buffer.from(bytes.map((it, at) => (at === 9 ? it ^ 1 : it)));

const key = IssuerPublicKey.decode(issuerKey);
const withKey = (changes) => idemixConfig({ ipk: IssuerPublicKey.encode({ ...key, ...changes }) });
const signer = SignerConfig.decode(member.config);
const withSigner = (changes) => idemixConfig({ signer: { ...signer, ...changes } });

export const CONFIGS = {
  usual: idemixConfig(),
  'another epoch and curve': idemixConfig({ epoch: 7n, curveId: 'gurvy.Bn254' }),
  'not a message': { ...idemixConfig(), config: JUNK },
  'no issuer key': idemixConfig({ ipk: NOTHING }),
  'a bad proof of the key': withKey({ proofS: flipped(key.proofS) }),
  'a wrong hash of the key': withKey({ hash: JUNK }),
  'three attributes': withKey({ attributeNames: key.attributeNames.slice(0, 3) }),
  'attributes out of order': withKey({ attributeNames: key.attributeNames.toReversed() }),
  'a spare base': withKey({ hAttrs: [...key.hAttrs, key.hSk] }),
  'no revocation key': idemixConfig({ revocationPk: NOTHING }),
  'text after the revocation key': idemixConfig({
    revocationPk: Buffer.concat([revocationKey, JUNK]),
  }),
  'a signer': withSigner({}),
  'an empty signer': idemixConfig({ signer: SignerConfig.create() }),
  'a signer that claims to be an admin': withSigner({ role: 3 }),
  'a signer that claims to be a peer': withSigner({ role: 8 }),
  'a signer of another name': withSigner({ enrollmentId: 'eve' }),
  'a signer with another handle': withSigner({ revocationHandle: '9' }),
  'a signer with a short key': withSigner({ sk: signer.sk.subarray(1) }),
  'a signer with malformed revocation information': withSigner({
    credentialRevocationInformation: JUNK,
  }),
  'a signer with an unknown revocation algorithm': withSigner({
    credentialRevocationInformation: Buffer.of(0x20, 1),
  }),
  'a signer with no revocation information': withSigner({
    credentialRevocationInformation: NOTHING,
  }),
};

const { nymX, nymY, ou, role, proof } = partsOf(member.identity);
const nym = Buffer.concat([nymX, nymY]);
const unit = OrganizationUnit.decode(ou);
const as = (changes) => ({ ...member, identity: altered(member.identity, changes) });
const asRole = (value: number) =>
  as({ role: MSPRole.encode({ mspIdentifier: ANON, role: value }) });
const holding = (mspid: string, idBytes: Buffer) => ({
  ...member,
  identity: SerializedIdentity.encode({ mspid, idBytes }),
});
const { idBytes } = SerializedIdentity.decode(member.identity);

export const IDENTITIES = {
  member,
  admin,
  "another's signature": { ...member, signature: admin.signature },
  'no signature': { ...member, signature: NOTHING },
  'of another MSP': holding('Other', idBytes),
  'not a message': holding(ANON, JUNK),
  'an unknown field': holding(ANON, Buffer.concat([idBytes, UNKNOWN_FIELD])),
  'a pseudonym split unevenly': as({ nymX: nym.subarray(0, 5), nymY: nym.subarray(5) }),
  'a pseudonym in one field': as({ nymX: nym, nymY: NOTHING }),
  'a pseudonym of 62 bytes': as({ nymX: nymX.subarray(2) }),
  'a pseudonym of 63 bytes': as({ nymX: nymX.subarray(1) }),
  'a pseudonym of 65 bytes': as({ nymX: Buffer.concat([Buffer.of(4), nymX]) }),
  'a pseudonym off the curve': as({ nymY: flipped(nymY) }),
  "another's proof": as({ ...partsOf(admin.identity), nymX, nymY }),
  'no proof': as({ proof: NOTHING }),
  'a changed proof': as({ proof: flipped(proof) }),
  'another unit': as({
    ou: OrganizationUnit.encode({ ...unit, organizationalUnitIdentifier: 'board' }),
  }),
  'a unit with no MSP or certifier': as({
    ou: OrganizationUnit.encode({ organizationalUnitIdentifier: 'sales' }),
  }),
  'a unit with an unknown field': as({ ou: Buffer.concat([UNKNOWN_FIELD, ou]) }),
  'a malformed unit': as({ ou: JUNK }),
  'no role': as({ role: NOTHING }),
  'a role with an unknown field': as({ role: Buffer.concat([role, UNKNOWN_FIELD]) }),
  'a malformed role': as({ role: JUNK }),
  'claims admin': asRole(1),
  'claims client': asRole(2),
  'claims peer': asRole(3),
  'claims orderer': asRole(4),
  'claims an unknown role': asRole(-1),
};

const of = (principalClassification: number, principal: Buffer) =>
  MSPPrincipal.create({ principalClassification, principal });
const inRole = (value: number, mspIdentifier = ANON) =>
  of(Kind.ROLE, MSPRole.encode({ mspIdentifier, role: value }));
const inUnit = (organizationalUnitIdentifier: string, mspIdentifier = ANON) =>
  of(
    Kind.ORGANIZATION_UNIT,
    OrganizationUnit.encode({ mspIdentifier, organizationalUnitIdentifier }),
  );
const anonymity = (anonymityType: number) =>
  of(Kind.ANONYMITY, MSPIdentityAnonymity.encode({ anonymityType }));
const all = (...principals: MSPPrincipal[]) =>
  of(Kind.COMBINED, CombinedPrincipal.encode({ principals }));

export const principalsFor = (identity: Buffer) => [
  ...[0, 1, 2, 3, 4, 9].map((value) => inRole(value)),
  inRole(0, 'Other'),
  ...[inUnit('sales'), inUnit('board'), inUnit('sales', 'Other')],
  ...[identity, member.identity].map((it) => of(Kind.IDENTITY, it)),
  ...[0, 1, 2].map(anonymity),
  ...[all(), all(inRole(0), all(inUnit('sales'), anonymity(1))), all(inRole(0), inRole(1))],
  ...[0, 1, 2, 3, 4, 5].map((kind) => of(kind, JUNK)),
];
