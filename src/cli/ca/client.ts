// `ledgerd ca client`, which is `fabric-ca-client`.
import {
  enroll,
  enrollIdemix,
  generateCsr,
  getCaInfo,
  reenroll,
  type ReenrollOptions,
} from '../../admin/ca/enroll.js';
import { ClientFolder } from '../../admin/ca/folder.js';
import { csrOptions } from '../../admin/ca/settings.js';
import { CaClient } from '../../ca/protocol/client.js';
import { CURVE, Role } from '../../ca/protocol/idemix.js';
import type { Login } from '../../ca/protocol/url.js';
import { FABRIC_CA_VERSION } from '../../runtime/version.js';
import { messageOf } from '../../wire/errors.js';
import type { Command } from '../context.js';
import { subcommand } from '../dispatch.js';
import { toggle } from '../peer/flags.js';
import { versionCommand } from '../version.js';
import { AFFILIATION, CERTIFICATE, IDENTITY } from './client-registry.js';
import { type ClientSession, SHARED_FLAGS } from './client-session.js';
import { timestamp } from './client-values.js';
import { group, PROGRAM, verb } from './client-verb.js';

const ENROLMENT_FLAGS = ['nodeous', 'enrollment.', 'csr.', 'my', 'idemix.'];
const IDEMIX_FLAGS = [
  'enrollment.type',
  'idemix.curve',
  'myhost',
  'mycertfile',
  'myskfile',
  'mycacertfile',
];

const ENROLL = verb('enroll', {
  summary: 'Get a certificate, or an Idemix credential, for a registered name and its secret',
  examples: [
    `${PROGRAM} enroll -u https://ann:pw@localhost:7054 --tls.certfiles "$PWD/ca-cert.pem" --nodeous`,
    `${PROGRAM} enroll -u http://ann:pw@localhost:7054 --enrollment.type idemix -M "$PWD/ann"`,
  ],
  flags: {},
  heeds: ENROLMENT_FLAGS,
  async run(session) {
    const { name, secret, type } = session.settings.enrollment;
    const client = new CaClient(session.access());
    const named = name && secret && !client.url.login ? { name, secret } : undefined;
    if (type === 'idemix') return enrollAnonymously(session, named ?? client.url.login);
    const login = named ?? client.login();
    session.unused('csr.keyrequest.reusekey', 'on enroll, which makes a new key; use reenroll');
    session.ensureFile(login.name);
    await enroll({ ...certificateOptions(session), login });
  },
});

const REENROLL = verb('reenroll', {
  summary: 'Replace the certificate of the enrolled identity',
  examples: [`${PROGRAM} reenroll --csr.keyrequest.reusekey`],
  flags: {},
  heeds: ENROLMENT_FLAGS,
  async run(session) {
    if (session.settings.enrollment.type === 'idemix')
      throw new Error('reenroll renews a certificate; for a new Idemix credential, run enroll');
    await reenroll(certificateOptions(session)).catch((cause: unknown) => {
      throw new Error(`Failed to reenroll: ${messageOf(cause)}`, { cause });
    });
  },
});

const REGISTER = verb('register', {
  summary: 'Add an identity that may then enroll, and print its secret',
  examples: [`${PROGRAM} register --id.name ann --id.type client --id.attrs role=auditor:ecert`],
  flags: {},
  heeds: ['id.'],
  async run(session) {
    const { id } = session.settings;
    if (!id.name) throw new Error('Register was called without a Name set: give --id.name');
    const secret = await session.registrar.register({ ...id, maxEnrollments: id.maxenrollments });
    session.print(`Password: ${secret}`);
  },
});

const REVOKE = verb('revoke', {
  summary: 'Revoke an identity, or one certificate',
  examples: [`${PROGRAM} revoke -e ann -r keycompromise --gencrl`],
  flags: { gencrl: toggle('Also store the CRL, as crls/crl.pem in the MSP folder') },
  heeds: ['revoke.'],
  async run(session, { gencrl }) {
    const { revoke } = session.settings;
    if (!revoke.name && !(revoke.serial && revoke.aki)) {
      throw new Error(
        'Invalid usage; either --revoke.name and/or both --revoke.serial and --revoke.aki are required',
      );
    }
    const { certificates, crl } = await session.registrar.revoke({ ...revoke, gencrl });
    const revoked = certificates.map(({ serial, aki }) => `{Serial:${serial} AKI:${aki}}`);
    session.info(`Successfully revoked certificates: [${revoked.join(' ')}]`);
    if (gencrl && crl.length > 0) storeCrl(session, crl);
    else if (gencrl)
      session.warn('The CA sent no CRL, since it revoked no certificate; run gencrl');
  },
});

const GENCRL = verb('gencrl', {
  summary: 'Store the list of revoked certificates, as crls/crl.pem in the MSP folder',
  examples: [`${PROGRAM} gencrl --revokedafter 2030-01-31T09:00:00Z`],
  flags: {
    revokedafter: timestamp('Only those revoked after this RFC 3339 time'),
    revokedbefore: timestamp('Only those revoked before this time'),
    expireafter: timestamp('Only those that expire after this time'),
    expirebefore: timestamp('Only those that expire before this time'),
  },
  async run(session, flags) {
    for (const event of ['revoked', 'expire'] as const) {
      const [after, before] = [flags[`${event}after`], flags[`${event}before`]];
      if (after && before && after > before)
        throw new Error(`Invalid ${event}after value: it must not be later than ${event}before`);
    }
    const crl = await session.registrar.generateCrl({
      revokedAfter: flags.revokedafter,
      revokedBefore: flags.revokedbefore,
      expireAfter: flags.expireafter,
      expireBefore: flags.expirebefore,
    });
    storeCrl(session, crl);
  },
});

const GENCSR = verb('gencsr', {
  summary: 'Make a key, and a request for another CA to sign',
  examples: [`${PROGRAM} gencsr --csr.cn peer0 --csr.hosts peer0.example.com`],
  flags: {},
  heeds: ['csr.', 'myhost'],
  async run(session) {
    session.ensureFile('');
    session.checkHost();
    session.unused('myskfile', 'on gencsr, whose key stays in the keystore');
    const { settings } = session;
    await generateCsr({
      ...session.folder(),
      ...csrOptions(settings),
      commonName: settings.csr.cn,
    });
  },
});

const caInfo = (name: string, summary: string): ReturnType<typeof verb> =>
  verb(name, {
    summary,
    examples: [`${PROGRAM} ${name} -u http://localhost:7054 -M "$PWD/org1/msp" --nodeous`],
    flags: {},
    heeds: ['nodeous', 'enrollment.profile', 'mycacertfile'],
    async run(session) {
      const { enrollment, nodeous } = session.settings;
      await getCaInfo({ ...session.access(), profile: enrollment.profile, nodeOus: nodeous });
    },
  });

async function enrollAnonymously(session: ClientSession, login: Login | undefined): Promise<void> {
  const { curve } = session.settings.idemix;
  if (curve !== CURVE) throw new Error(`idemix.curve is ${curve}, and ledgerd has only ${CURVE}`);
  for (const flag of Object.keys(SHARED_FLAGS['Enrolment flags'] ?? {}))
    if (!IDEMIX_FLAGS.includes(flag)) session.unused(flag, 'on an Idemix credential');
  if (login) session.ensureFile(login.name);
  const { role } = await enrollIdemix({ ...session.access(), login });
  if (role !== Role.member && role !== Role.admin) {
    session.warn(
      `No MSP takes this credential, whose role is ${role}. Have a registrar set the identity's ` +
        `attribute "role" to ${Role.member} (member) or ${Role.admin} (admin), and enroll again`,
    );
  }
}

function certificateOptions(session: ClientSession): ReenrollOptions {
  const { settings } = session;
  const { profile, label, attrreqs } = settings.enrollment;
  session.checkHost();
  if (profile === 'tls' && settings.bccsp.Default === 'PKCS11')
    session.warn('A node needs its TLS key in a file: set FABRIC_CA_CLIENT_BCCSP_DEFAULT=SW');
  return {
    ...session.access(),
    ...csrOptions(settings),
    profile,
    label,
    attributes: attrreqs,
    nodeOus: settings.nodeous,
    reuseKey: settings.csr.keyrequest.reusekey,
  };
}

function storeCrl(session: ClientSession, crl: Buffer): void {
  new ClientFolder(session.folder()).write('the CRL', 'crls/crl.pem', crl);
}

export const run: Command = group(PROGRAM, [
  ENROLL,
  REENROLL,
  REGISTER,
  REVOKE,
  GENCRL,
  GENCSR,
  caInfo('getcainfo', "Store the CA's certificate chain in an MSP folder"),
  caInfo('getcacert', 'The former name of getcainfo'),
  IDENTITY,
  AFFILIATION,
  CERTIFICATE,
  subcommand('version', 'Print the version', versionCommand(PROGRAM, FABRIC_CA_VERSION)),
]);
