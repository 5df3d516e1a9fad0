// The fabric-ca-client-config.yaml that a home's first command leaves there.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';

const TLS_SECTION = `# For an https URL: whom to trust, and what to show a server that asks for a certificate.
tls:
  certfiles:
  client:
    certfile:
    keyfile:
`;

const OTHER_SECTIONS = `enrollment:
  profile:
  label:

# What register asks for. Each attribute has a name, a value and perhaps "ecert: true".
id:
  name:
  type:
  affiliation:
  maxenrollments: 0
  attributes:

# SW keeps keys in the MSP folder's keystore, and PKCS11 in an HSM.
bccsp:
  default: SW
  sw:
    hash: SHA2
    security: 256
`;

/** Later commands in the same home take the CA and the MSP folder from it. It holds no secret. */
export function writeClientSettings(
  file: string,
  { url, mspdir, name, host }: Readonly<Record<'url' | 'mspdir' | 'name' | 'host', string>>,
): void {
  const sections = [opening(url, mspdir), TLS_SECTION, csrSection(name, host), OTHER_SECTIONS];
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, sections.join('\n'));
}

function opening(url: string, mspdir: string): string {
  return `# Settings of fabric-ca-client. A variable such as FABRIC_CA_CLIENT_TLS_CERTFILES overrides
# this file, and a flag such as --tls.certfiles overrides both. Paths start from this folder.
url: ${scalar(url)}
caname:
mspdir: ${scalar(mspdir)}
`;
}

function csrSection(name: string, host: string): string {
  return `# What enroll, reenroll and gencsr ask for. The CA replaces the OU.
csr:
  cn: ${scalar(name)}
  keyrequest:
    algo: ecdsa
    size: 256
    reusekey: false
  serialnumber:
  names:
    - C: US
      ST: North Carolina
      L:
      O: Hyperledger
      OU: Fabric
  hosts:
    - ${scalar(host)}
`;
}

/** Scripts edit this file with sed, so what can go without quotes does. */
function scalar(value: string): string {
  return /^[a-z/][\w./:@-]*\w$/i.test(value) && !/^(null|true|false|yes|no|on|off)$/i.test(value)
    ? value
    : JSON.stringify(value);
}
