// Certificates, keys, MSPs and policies.
import { certificateExpiry, parsePemCertificate } from '../../../src/crypto/certificate.js';
import { canonicalSignature, CURVES } from '../../../src/crypto/ecdsa.js';
import { CryptoError } from '../../../src/crypto/errors.js';
import { parsePrivateKey, publicKeyBits } from '../../../src/crypto/keys.js';
import { barePoint } from '../../../src/crypto/pkcs11/session.js';
import { parseRevocationList } from '../../../src/crypto/x509/crl.js';
import { pointToKey } from '../../../src/crypto/x509/public-key.js';
import { MspError } from '../../../src/msp/identity.js';
import { createMsp } from '../../../src/msp/create.js';
import { parseSignerConfig } from '../../../src/msp/idemix/local.js';
import { MspManager } from '../../../src/msp/manager.js';
import { MspVersion } from '../../../src/msp/msp.js';
import { parseImplicitMetaPolicy, parsePolicy } from '../../../src/policy/language.js';
import { PolicyError } from '../../../src/policy/policy.js';
import { decodeSignaturePolicy } from '../../../src/policy/signature-policy.js';
import { DecodeError } from '../../../src/wire/errors.js';
import { FabricMSPConfig, MSPConfig } from '../../../src/wire/pb/msp.js';
import { SignaturePolicyEnvelope } from '../../../src/wire/pb/policies.js';
import * as x509 from '../../support/certificates.js';
import { idemixConfig, member } from '../../support/idemix.js';
import { createCa, createOrganization } from '../../support/organizations.js';
import type { Target } from '../run.js';
import { signature } from './chain.js';
import { POLICY, text } from './shapes.js';

const org = createOrganization('Org1MSP');
const { dns, email, uri } = x509.generalName;
const names = [dns('a.example.com'), email('"a b"@example.com'), uri('https://example.com:1/a')];
const constraints = x509.nameConstraints([dns('.example.com'), email('example.com')], [uri('b.c')]);
const extensions = [x509.altNames(...names), constraints, x509.policies('1.2.3')].flatMap(
  (it) => it.extensions,
);
const richCa = createCa('ca', undefined, { extensions });
const mspConfig = org.mspConfigWith({ revoked: [org.enroll('client', 'gone')] });
const anonymous = createMsp(idemixConfig(), MspVersion.V1_4_3);

export const IDENTITY: Record<string, Target> = {
  certificate: {
    seeds: [richCa.certPem, org.tls().certPem],
    parse: (input) => [certificateExpiry(input), parsePemCertificate(input)],
    refusals: [CryptoError],
    share: 2,
  },
  'revocation list': {
    seeds: FabricMSPConfig.decode(mspConfig.config).revocationList,
    parse: parseRevocationList,
    refusals: [CryptoError],
  },
  'private key': {
    seeds: [richCa.keyPem],
    parse: parsePrivateKey,
    refusals: [CryptoError],
    share: 0.2,
  },
  signature: { seeds: [signature], parse: canonicalSignature, refusals: [CryptoError] },
  "an HSM's point": {
    seeds: [Buffer.concat([Buffer.of(4, 65), publicKeyBits(richCa.privateKey)])],
    parse: (input) => pointToKey(CURVES[0], barePoint(input, CURVES[0])),
    refusals: [CryptoError],
    share: 0.2,
  },
  identity: {
    seeds: [org.client.serialized],
    parse: (input) => org.msp.deserialize(input).validate(),
    refusals: [MspError],
    share: 0.5,
  },
  'MSP configuration': {
    seeds: [MSPConfig.encode(mspConfig)],
    parse: (input) => createMsp(MSPConfig.decode(input), org.msp.version),
    refusals: [DecodeError, MspError],
    share: 0.2,
  },
  'Idemix identity': {
    seeds: [member.identity],
    parse: (input) => new MspManager([anonymous]).clients.deserialize(input).serialized,
    refusals: [MspError],
    share: 0.2,
  },
  'Idemix signer config': {
    seeds: [member.config, Buffer.from('{"Cred":"AA==","Sk":"AA==","role":1,"enrollment_id":"a"}')],
    parse: parseSignerConfig,
    refusals: [MspError],
    share: 0.2,
  },
  'signature policy': {
    seeds: [SignaturePolicyEnvelope.encode(parsePolicy(POLICY))],
    parse(input) {
      const verdict = decodeSignaturePolicy(input).evaluate([org.peer, org.admin]);
      return verdict.satisfied || verdict.explain();
    },
    refusals: [PolicyError],
  },
  'policy language': text(parsePolicy, [POLICY], PolicyError),
  'implicit-meta policy': text(parseImplicitMetaPolicy, ['MAJORITY Admins'], PolicyError),
};
