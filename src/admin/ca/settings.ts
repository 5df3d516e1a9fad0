// fabric-ca-client-config.yaml, and FABRIC_CA_CLIENT_*.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { optional } from '../../ca/settings-types.js';
import { usableKey } from '../../crypto/certificate.js';
import { CURVE } from '../../ca/protocol/idemix.js';
import { keyIdentifier } from '../../crypto/keys.js';
import { FileKeyStore } from '../../crypto/software/keystore.js';
import { bccspOptions } from '../../msp/configured.js';
import { loadSettings, type Settings, type SettingsSources } from '../../runtime/settings/load.js';
import { noEffect } from '../../runtime/settings/schema.js';
import { BCCSP } from '../../runtime/settings/sections.js';
import {
  boolean,
  choice,
  integer,
  listOf,
  path,
  records,
  text,
} from '../../runtime/settings/types.js';
import { type ClientTls, type KeyPair, loadCertificates, loadKeyPair } from '../../runtime/tls.js';
import type { CaFolderOptions } from './access.js';
import type { CsrOptions } from './enroll.js';
import { readCertificate } from './folder.js';

const NAME = {
  C: text('', 'The country.'),
  ST: text('', 'The state or province.'),
  L: text('', 'The locality.'),
  O: text('', 'The organisation.'),
  OU: text('', 'The organisational unit.'),
  SerialNumber: noEffect('Fabric CA does not use it either; `csr.serialnumber` gives one.'),
};
const ATTRIBUTE = {
  name: text('', 'Its name.'),
  value: text('', 'Its value.'),
  ecert: boolean(false, 'Whether certificates carry it unasked.'),
};
const ATTRIBUTE_REQUEST = {
  name: ATTRIBUTE.name,
  optional: boolean(false, 'Whether the identity may lack it.'),
};

/** The help of each flag is its setting's description. */
export const CLIENT_SCHEMA = {
  url: text('http://localhost:7054', 'The CA, as http[s]://[name:secret@]host:port'),
  caname: text('', 'Which CA of that server'),
  mspdir: path('msp', 'The MSP folder, from the home folder'),
  myhost: text('', "The host for a new settings file; by default this machine's name"),
  myskfile: text('', 'Another path for the key, within the MSP folder'),
  mycertfile: text('', 'Another path for the certificate, within the MSP folder'),
  mycacertfile: text('', 'Another path for the root certificate, within the MSP folder'),
  nodeous: boolean(false, "Also write the MSP folder's config.yaml, with NodeOUs turned on"),
  loglevel: text('', 'debug, info, warning, error, critical or fatal'),
  debug: boolean(false, 'Log at the debug level'),
  tls: {
    enabled: noEffect('As in Fabric CA, the scheme of the URL decides.'),
    certfiles: listOf(path('', "PEM files of the CAs that vouch for the server's TLS certificate")),
    client: {
      certfile: path('', 'A TLS certificate, for a server that asks for one'),
      keyfile: path('', "Its key, unless that is in the MSP folder's keystore"),
    },
  },
  csr: {
    cn: text('', 'The common name, for gencsr; an enrolment has that of its identity'),
    names: records([], 'The rest of the subject, such as C=CA,O=Org1', NAME, []),
    hosts: listOf(text('', 'The host names and addresses that the certificate is for')),
    serialnumber: text('', 'The serial number in the subject'),
    keyrequest: {
      algo: text('', "The new key's algorithm: ecdsa, rsa or ed25519"),
      size: integer(0, "The new key's size, in bits"),
      reusekey: boolean(false, 'Reenroll with the present key'),
    },
    ca: {
      pathlength: optional(integer(0, 'Asks to be a CA, with this many CAs below')),
      pathlenzero: boolean(false, 'Asks to be a CA, with none below'),
      expiry: noEffect("The CA's signing profile decides."),
      backdate: noEffect("The CA's signing profile decides."),
    },
  },
  enrollment: {
    name: text('', 'Who enrolls, unless the URL says'),
    secret: text('', 'The secret of that identity'),
    profile: text('', "The CA's signing profile, such as tls"),
    label: text('', 'A label to send with the request'),
    type: choice(['x509', 'idemix'], 'The kind of credential: x509 or idemix'),
    attrreqs: records(
      [],
      'Attributes for the certificate, as name or name:opt',
      ATTRIBUTE_REQUEST,
      ['name'],
    ),
  },
  id: {
    name: text('', 'The name to register'),
    secret: text('', 'Its secret; by default the CA makes one up'),
    type: text('client', 'Its type, such as client, peer, admin or orderer'),
    affiliation: text('', "Its affiliation; by default the registrar's"),
    maxenrollments: integer(
      0,
      "How often the secret may be used: -1 for no limit, 0 for the CA's",
      { min: -1 },
    ),
    attributes: records([], 'Its attributes, as name=value or name=value:ecert', ATTRIBUTE, [
      'name',
    ]),
  },
  revoke: {
    name: text('', 'The identity to revoke, with all its certificates'),
    serial: text('', 'The serial number of one certificate, in hexadecimal'),
    aki: text('', "That certificate's authority key identifier, in hexadecimal"),
    reason: text('', 'Why, such as keycompromise or superseded'),
  },
  bccsp: BCCSP,
  idemix: { curve: text(CURVE, 'The curve of an Idemix credential; ledgerd has no other') },
  idemixCurveID: noEffect('Fabric CA does not use it either; `idemix.curve` names the curve.'),
};

export type ClientSettings = Settings<typeof CLIENT_SCHEMA>;

const CONVENTIONS = {
  fileName: 'fabric-ca-client-config',
  variablePrefix: 'FABRIC_CA_CLIENT_',
  emptyVariableClears: false,
  searchesBeyondConfigPath: false,
  flagsFromFile: true,
};

/** The file need not exist. Relative paths start from its folder, wherever they are given. */
export function loadClientSettings(file: string, sources: SettingsSources): ClientSettings {
  const env = { ...sources.env, FABRIC_CA_CLIENT_HOME: undefined };
  const place = { cwd: dirname(file), file: existsSync(file) ? file : null };
  return loadSettings(CLIENT_SCHEMA, CONVENTIONS, { ...sources, env, ...place });
}

export function folderOptions(settings: ClientSettings): CaFolderOptions {
  return {
    mspDir: settings.mspdir,
    bccsp: bccspOptions(settings.bccsp),
    keyFile: settings.myskfile,
    certFile: settings.mycertfile,
    caCertFile: settings.mycacertfile,
  };
}

export function csrOptions({ csr }: ClientSettings): CsrOptions {
  const { pathlength = 0, pathlenzero } = csr.ca;
  return {
    names: csr.names,
    hosts: csr.hosts,
    serialNumber: csr.serialnumber,
    key: csr.keyrequest,
    ca: pathlength > 0 || pathlenzero ? { maxPathLength: pathlength } : undefined,
  };
}

export function clientTls(settings: ClientSettings): ClientTls {
  const roots = loadCertificates(settings.tls.certfiles, 'tls.certfiles');
  return { roots, keyPair: settings.tls.client.certfile ? clientKeyPair(settings) : undefined };
}

function clientKeyPair({ tls: { client }, mspdir }: ClientSettings): KeyPair {
  const certificate = { path: client.certfile, setting: 'tls.client.certfile' };
  // The keystore comes first, as in Fabric CA: after reenroll, keyfile names the old key.
  const ski = keyIdentifier(usableKey(readCertificate(client.certfile)));
  const keyStore = new FileKeyStore(join(mspdir, 'keystore'));
  const found = keyStore
    .files()
    .find(({ key }) => key?.type === 'private' && keyIdentifier(key).equals(ski));
  if (found)
    return loadKeyPair(certificate, { path: join(keyStore.dir, found.name), setting: 'mspdir' });
  if (client.keyfile)
    return loadKeyPair(certificate, { path: client.keyfile, setting: 'tls.client.keyfile' });
  throw new Error(
    `the key of ${client.certfile} is not in ${keyStore.dir}: name its file in ` +
      'tls.client.keyfile. A TLS key cannot be in an HSM',
  );
}
