// The keys of fabric-ca-server-config.yaml. Those of `CA_SECTIONS` are given once for each CA.
import { noEffect, type Setting } from '../runtime/settings/schema.js';
import { MASK } from '../runtime/settings/secrets.js';
import { BCCSP, METRICS_PROVIDER, STATSD } from '../runtime/settings/sections.js';
import {
  address,
  boolean,
  choice,
  count,
  duration,
  integer,
  lenient,
  listOf,
  path,
  records,
  text,
  timeout,
} from '../runtime/settings/types.js';
import { CURVE } from './protocol/idemix.js';
import { affiliationTree, masking, namedMaps, optional, textMap } from './settings-types.js';
import { maskDatasource } from './store/datasource.js';

const FIXED_NAME = noEffect('As in Fabric CA, the file has a fixed place in the home.');
const NO_LIMIT = { min: -1 };

/** Up to the last `@`, since a DN may hold spaces and a password anything. */
function withoutLogin(url: string): string {
  return url.replace(/^(\w+:\/\/)?.*@/s, `$1${MASK}@`);
}

function clientTls(server: string): {
  certfiles: Setting<readonly string[]>;
  client: Record<'certfile' | 'keyfile', Setting<string>>;
} {
  return {
    certfiles: listOf(path('', `The CAs that vouch for ${server}.`)),
    client: {
      certfile: path('', `The certificate to show to ${server}.`),
      keyfile: path('', 'Its key.'),
    },
  };
}

const PROFILE = {
  usage: listOf(text('', 'Key usages, such as `digital signature` or `server auth`.')),
  expiry: duration('0', 'How long a certificate lasts; 8760h when 0, or 43800h under `ca`.'),
  backdate: duration(
    '0',
    "How long before its issue a certificate is valid; since the CA's is, when 0.",
  ),
  caconstraint: {
    isca: boolean(false, 'Whether the certificates are those of CAs.'),
    maxpathlen: optional(integer(0, 'How many CAs may follow below such a CA.', NO_LIMIT)),
    maxpathlenzero: boolean(false, 'Whether a `maxpathlen` of 0 is a limit.'),
  },
  crl: text('', 'The URL of the CRL, for the certificates to name.'),
  ocsp: text('', 'The URL of an OCSP responder, likewise.'),
  issuerurl: listOf(text('', "URLs of the CA's certificate, likewise.")),
  ocspnocheck: boolean(false, 'Whether the certificates have the OCSP no-check extension.'),
  namewhitelist: text('', 'A regular expression that the common name and each host must match.'),
  allowedextensions: listOf(text('', 'The OIDs of the extensions that a request may add.')),
  policies: records(
    [],
    'Certificate policies, for the certificates to name.',
    {
      id: listOf(text('', 'The OID, dotted or as a list of numbers.')),
      qualifiers: records(
        [],
        'What is said of the policy.',
        {
          type: choice(['id-qt-cps', 'id-qt-unotice'], 'A URL, or a notice.'),
          value: text('', 'Its text.'),
        },
        ['type', 'value'],
      ),
    },
    ['id'],
  ),
};

const NAME = {
  C: text('', 'Country.'),
  ST: text('', 'State or province.'),
  L: text('', 'Locality.'),
  O: text('', 'Organisation.'),
  OU: text('', 'Organisational unit.'),
  SerialNumber: text('', 'Serial number.'),
};

const IDENTITY = {
  name: text('', 'The enrolment ID.'),
  pass: text('', 'Its secret.'),
  type: text('', 'Such as `client`, `peer`, `orderer` or `admin`.'),
  affiliation: text('', 'Such as `org1.department1`; the root when empty.'),
  maxenrollments: integer(0, 'As `registry.maxenrollments`, which 0 stands for.', NO_LIMIT),
  attrs: textMap('Attributes. A value that ends in `:ecert` goes into certificates by default.'),
};

export const CA_SECTIONS = {
  version: text('', 'The Fabric CA release that the file was written for.'),
  ca: {
    name: text('', 'The name by which requests choose this CA.'),
    keyfile: path('', "The CA's key, if it is not in the keystore; ca-key.pem when empty."),
    certfile: path('ca-cert.pem', "The CA's certificate. It is made if it is missing."),
    chainfile: path('ca-chain.pem', "An intermediate CA's certificate and its issuers."),
    reenrollignorecertexpiry: boolean(false, 'Whether an expired certificate may reenroll.'),
  },
  crl: { expiry: duration('24h', "From a CRL's making to its next update.") },
  registry: {
    maxenrollments: integer(-1, 'Enrolments for each secret: -1 for any, 0 for none.', NO_LIMIT),
    identities: records([], 'Registered at start-up, unless they exist.', IDENTITY, []),
  },
  affiliations: affiliationTree('A tree of affiliations, added at start-up.'),
  cfg: {
    identities: {
      passwordattempts: integer(10, 'Wrong secrets before a lock-out; 0 for any.', NO_LIMIT),
      allowremove: boolean(false, 'Whether identities may be removed.'),
    },
    affiliations: { allowremove: boolean(false, 'Whether affiliations may be removed.') },
  },
  db: {
    type: choice(['sqlite3', 'postgres', 'mysql'], 'The database: `sqlite3` or `postgres`.'),
    datasource: masking(
      maskDatasource,
      text('fabric-ca-server.db', "SQLite's file, or PostgreSQL's connection string."),
    ),
    tls: {
      enabled: boolean(false, 'Whether the files below are used.'),
      ...clientTls('PostgreSQL'),
    },
  },
  ldap: {
    enabled: boolean(false, 'Whether users come from LDAP, in place of `registry`.'),
    url: masking(withoutLogin, text('', 'As `ldap://adminDN:password@host:port/base`.')),
    userfilter: text('(uid=%s)', 'Finds a user by enrolment ID.'),
    groupfilter: noEffect('Fabric CA does not use it either.'),
    tls: { enabled: noEffect('An `ldaps` URL turns TLS on.'), ...clientTls('the directory') },
    attribute: {
      names: listOf(text('', 'The LDAP attributes to read.')),
      converters: records(
        [],
        "Expressions that make a user's attributes from them.",
        { name: text('', "The attribute's name."), value: text('', 'The expression.') },
        [],
      ),
      maps: namedMaps('Named lists of `name` and `value`, for `map()` in an expression.'),
    },
  },
  signing: { default: PROFILE, profiles: { ca: PROFILE, tls: PROFILE, '*': PROFILE } },
  csr: {
    cn: text('', "A root CA's common name; fabric-ca-server when empty."),
    names: records([], "The rest of the CA's subject.", NAME, []),
    hosts: listOf(text('', 'The hosts of the generated TLS certificate.')),
    serialnumber: text('', "The serial number in the CA's subject."),
    keyrequest: {
      algo: choice(['ecdsa', 'rsa', 'ed25519'], "The algorithm of the CA's new key."),
      size: count(256, 'Its size, in bits.'),
      reusekey: noEffect('Only a client reenrolls.'),
    },
    ca: {
      expiry: duration('131400h', "How long a root CA's certificate lasts."),
      backdate: duration('0', 'How long before its making it is valid; 5m when 0.'),
      pathlength: optional(integer(0, 'How many CAs may follow below this one.', NO_LIMIT)),
    },
  },
  bccsp: BCCSP,
  intermediate: {
    parentserver: {
      url: masking(
        withoutLogin,
        text('', 'Makes this an intermediate CA: `https://id:secret@host:port` of its parent.'),
      ),
      caname: text('', 'Which CA of that server.'),
    },
    enrollment: {
      hosts: noEffect('Fabric CA does not use it either; `csr.hosts` names the hosts.'),
      profile: text('ca', "The parent's signing profile."),
      label: text('', 'The label that is sent to the parent.'),
      type: choice(['x509'], 'The kind of credential.', 'a CA needs a certificate'),
    },
    tls: { enabled: noEffect('An `https` URL turns TLS on.'), ...clientTls('the parent') },
  },
  idemix: {
    curve: text(CURVE, 'The curve of Idemix credentials. With any other, the CA issues none.'),
    rhpoolsize: count(1000, 'How many credentials are issued in one epoch.'),
    nonceexpiration: duration('15s', 'How long a client has to use a nonce.'),
    noncesweepinterval: timeout('15m', 'How often expired nonces are deleted.'),
    issuerpublickeyfile: FIXED_NAME,
    issuersecretkeyfile: FIXED_NAME,
    revocationpublickeyfile: FIXED_NAME,
    revocationprivatekeyfile: FIXED_NAME,
  },
};

export const CA_SCHEMA = {
  address: text('0.0.0.0', 'The host to listen on.'),
  port: integer(7054, 'The port to listen on; 0 for any that is free.', { max: 65535 }),
  boot: masking(
    () => MASK,
    text('', 'The first registrar, as `user:pass`. It is read when the file is made.'),
  ),
  debug: boolean(false, 'Whether to log at the debug level.'),
  loglevel: choice(
    ['info', 'debug', 'warning', 'error', 'critical', 'fatal'],
    'The least level that is logged, unless FABRIC_LOGGING_SPEC is set.',
  ),
  cors: {
    enabled: boolean(false, 'Whether pages of other origins may call the server.'),
    origins: listOf(text('', 'Those origins; `*`, or none, for all.')),
  },
  crlsizelimit: count(512_000, "The most bytes of a CRL that a caller's certificate names."),
  compatibility_mode_v1_3: boolean(false, 'Whether to take tokens that sign no method or path.'),
  tls: {
    enabled: boolean(false, 'Whether to serve HTTPS.'),
    certfile: path('tls-cert.pem', 'The certificate. Without a `keyfile`, it is made if missing.'),
    keyfile: path('', 'Its key, if that is not in the keystore.'),
    clientauth: {
      type: choice(
        [
          'NoClientCert',
          'RequestClientCert',
          'RequireAnyClientCert',
          'VerifyClientCertIfGiven',
          'RequireAndVerifyClientCert',
        ],
        "What is asked of a client's TLS certificate.",
      ),
      certfiles: listOf(path('', 'The CAs that vouch for clients.')),
    },
  },
  cacount: integer(0, 'How many more CAs to make, named ca1, ca2 and so on.', { max: 1000 }),
  cafiles: listOf(path('', 'The configuration file of each further CA.')),
  ...CA_SECTIONS,
  operations: {
    listenAddress: address(
      '',
      'The host and port of the operations service; any free port of 127.0.0.1 when empty.',
    ),
    tls: {
      enabled: boolean(false, 'Whether that service uses TLS.'),
      cert: { file: path('', 'Its certificate.') },
      key: { file: path('', 'Its key.') },
      clientAuthRequired: boolean(false, 'Whether every client needs a certificate.'),
      clientRootCAs: { files: listOf(path('', 'The CAs that vouch for its clients.')) },
    },
  },
  metrics: {
    provider: METRICS_PROVIDER,
    statsd: { ...STATSD, writeInterval: lenient(timeout('10s', 'How often metrics are sent.')) },
  },
  profile: { port: integer(0, 'The port of 127.0.0.1 for profiles; none when 0.', { max: 65535 }) },
};
