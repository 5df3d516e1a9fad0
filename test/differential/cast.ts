// Who signs: the channel's organisations, and identities that are wrong in one way each.
import type { Credential } from '../../src/crypto/issuer.js';
import { generatePrivateKey, signMessage } from '../../src/crypto/keys.js';
import { DerReader } from '../../src/crypto/der-reader.js';
import type { Signer } from '../../src/wire/signing.js';
import { member, mirrored, resigned, serialize } from '../support/certificates.js';
import { organizationProfile } from '../support/channel.js';
import { createCa, createOrganization, type TestOrganization } from '../support/organizations.js';

export type Cast = ReturnType<typeof createCast>;

const LONG_AGO = { notBefore: new Date('2001-01-01'), notAfter: new Date('2002-01-01') };

export function createCast() {
  const orgs = [
    createOrganization('Org1MSP'),
    createOrganization('Org2MSP'),
    createOrganization('Org3MSP', { nodeOUs: false }),
  ];
  /** Configuration updates add it to the channel, and remove it. */
  const visitor = createOrganization('Org4MSP');
  const ordererOrg = createOrganization('OrdererMSP');
  /** Configuration updates revoke them, and lift that. */
  const suspects = orgs.map((org) => org.enroll('peer', 'suspect'));
  const odd = new Map<string, Signer>([
    ...orgs.flatMap(oddMembers),
    ...suspects.map((suspect) => [`a suspect of ${suspect.mspId}`, suspect] as const),
    ['a visiting peer', visitor.peer],
    ['an orderer', ordererOrg.orderer],
    ['an outsider', createOrganization('OutsiderMSP').peer],
  ]);
  const organizations = orgs.map(organizationProfile);
  // Without NodeOUs, nobody is a peer.
  const Endorsement = { type: 'Signature', rule: "OR('Org3MSP.member')" };
  organizations[2] = {
    ...organizations[2],
    policies: { ...organizations[2].policies, Endorsement },
  };
  return { orgs, application: { organizations }, visitor, ordererOrg, suspects, odd };
}

function oddMembers(org: TestOrganization): [string, Signer][] {
  const { ca, mspId, peer } = org;
  const signer = ({ privateKey, certPem }: Credential, pem = certPem, id = mspId): Signer => ({
    serialized: serialize(pem, id),
    sign: (message) => signMessage(privateKey, 'sha256', message),
  });
  const keyed = (algorithm) => member(ca, ['peer'], { privateKey: generatePrivateKey(algorithm) });
  const signing = (sign: Signer['sign']): Signer => ({ serialized: peer.serialized, sign });
  const { credential } = peer;
  const members = {
    'an admin': org.admin,
    'a client': org.client,
    'a second peer': org.enroll('peer', 'second'),
    'an expired peer': signer(member(ca, ['peer'], LONG_AGO)),
    'a member without a unit': signer(member(ca, [])),
    'a member of two units': signer(member(ca, ['peer', 'client'])),
    'a P-384 peer': signer(keyed('p384')),
    'an Ed25519 peer': signer(keyed('ed25519')),
    'the CA': signer(ca),
    'a peer from a namesake CA': signer(member(createCa(`ca.${org.domain}`), ['peer'])),
    'a peer with a high-S certificate': signer(credential, highS(credential, ca)),
    'a peer with text after its PEM': signer(credential, Buffer.from(`${credential.certPem}more`)),
    'a peer without a certificate': signer(credential, Buffer.from('no PEM')),
    'a peer under an unknown MSP ID': signer(credential, credential.certPem, 'NobodyMSP'),
    'a peer signing with a high S': signing((message) => mirrored(peer.sign(message), credential)),
    'a peer signing with another key': signing((message) => org.client.sign(message)),
    'a peer with a padded signature': signing((message) =>
      Buffer.concat([peer.sign(message), Buffer.of(0)]),
    ),
    'a peer with a cut signature': signing((message) => peer.sign(message).subarray(0, -1)),
  };
  return Object.entries(members).map(([name, it]) => [`${name} of ${mspId}`, it]);
}

function highS(credential: Credential, ca: Credential): Buffer {
  const fields = new DerReader(credential.certificate.raw, 'certificate').enter();
  fields.element();
  fields.element();
  // A tag, a length, and the count of unused bits come before the signature.
  return resigned(credential, mirrored(fields.element().raw.subarray(3), ca));
}
