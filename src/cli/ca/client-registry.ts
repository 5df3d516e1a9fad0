// The commands `identity`, `affiliation` and `certificate`.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileNameOf } from '../../admin/ca/folder.js';
import type { Registration } from '../../admin/ca/registrar.js';
import { fields, readIdentity, text as textOf } from '../../ca/protocol/answers.js';
import { type Certificate, certificatePem, parsePemCertificate } from '../../crypto/certificate.js';
import { type Subcommand, subcommand } from '../dispatch.js';
import { type FlagValues, text, toggle } from '../peer/flags.js';
import {
  affiliationLines,
  affiliationResult,
  certificateLines,
  identityLine,
} from './client-display.js';
import type { ClientSession } from './client-session.js';
import { commaList, ifGiven, parseAttributes, timeRange, wholeNumber } from './client-values.js';
import { group, PROGRAM, verb } from './client-verb.js';

const NOTHING = 'No results returned';

const IDENTITY_FLAGS = {
  type: ifGiven(text('Its type, such as client, peer, admin or orderer; user for a new one')),
  affiliation: ifGiven(text('Its affiliation; "." is the root')),
  secret: ifGiven(text('Its secret')),
  maxenrollments: wholeNumber('How often the secret may be used; -1 for no limit'),
  attrs: commaList(
    'Its attributes, as name=value or name=value:ecert; name= removes one',
    parseAttributes,
  ),
  json: text("All of these, as the REST API's JSON"),
};

function commands(
  name: string,
  summary: string,
  verbs: [string, Subcommand][],
): [string, Subcommand] {
  return subcommand(name, summary, group(`${PROGRAM} ${name}`, verbs));
}

export const IDENTITY = commands('identity', 'List, add, change and remove identities', [
  verb('identity list', {
    summary: 'List the identities that the caller may see',
    examples: [`${PROGRAM} identity list --id ann`],
    flags: { id: text('Only this identity') },
    async run(session, { id }) {
      const { registrar } = session;
      const found = id ? [await registrar.getIdentity(id)] : await registrar.listIdentities();
      for (const identity of found) session.print(identityLine(identity));
      if (found.length === 0) session.print(NOTHING);
    },
  }),
  verb('identity add', {
    summary: 'Add an identity',
    operands: ['<id>'],
    examples: [`${PROGRAM} identity add peer1 --type peer --affiliation org1`],
    flags: IDENTITY_FLAGS,
    heeds: ['id.'],
    async run(session, flags, name) {
      const identity = registration(session, name, flags, 'user');
      const added = await session.registrar.addIdentity(identity);
      session.print(`Successfully added identity - ${identityLine(added)}`);
    },
  }),
  verb('identity modify', {
    summary: 'Change an identity',
    operands: ['<id>'],
    examples: [`${PROGRAM} identity modify ann --secret newpw --maxenrollments -1`],
    flags: IDENTITY_FLAGS,
    heeds: ['id.'],
    async run(session, flags, name) {
      const change = registration(session, name, flags, '');
      const changed = await session.registrar.modifyIdentity(change);
      session.print(`Successfully modified identity - ${identityLine(changed)}`);
    },
  }),
  verb('identity remove', {
    summary: 'Remove an identity, and revoke its certificates',
    operands: ['<id>'],
    examples: [`${PROGRAM} identity remove ann`],
    flags: { force: toggle("Even if it is the caller's own") },
    async run(session, { force }, name) {
      const removed = await session.registrar.removeIdentity(name, { force });
      session.print(`Successfully removed identity - ${identityLine(removed)}`);
    },
  }),
]);

export const AFFILIATION = commands('affiliation', 'List, add, rename and remove affiliations', [
  verb('affiliation list', {
    summary: 'Show the affiliations that the caller may see',
    examples: [`${PROGRAM} affiliation list --affiliation org1`],
    flags: { affiliation: text('Only this one, and those below it') },
    async run(session, { affiliation }) {
      const tree = await session.registrar.getAffiliation(affiliation);
      for (const line of affiliationLines(tree)) session.print(line);
    },
  }),
  verb('affiliation add', {
    summary: 'Add an affiliation',
    operands: ['<affiliation>'],
    examples: [`${PROGRAM} affiliation add org3.sales --force`],
    flags: { force: toggle('Also add its missing parents') },
    async run(session, { force }, name) {
      const added = await session.registrar.addAffiliation(name, { force });
      session.print(`Successfully added affiliation: ${added.name}`);
    },
  }),
  verb('affiliation modify', {
    summary: 'Rename an affiliation',
    operands: ['<affiliation>'],
    examples: [`${PROGRAM} affiliation modify org3 --name org4`],
    flags: { name: text('Its new name'), force: toggle('Also move its identities') },
    async run(session, { name: to, force }, name) {
      if (!to) throw new Error('New affiliation not specified: give --name');
      const result = await session.registrar.renameAffiliation(name, to, { force });
      session.print(`Successfully modified affiliation: ${affiliationResult(result)}`);
    },
  }),
  verb('affiliation remove', {
    summary: 'Remove an affiliation',
    operands: ['<affiliation>'],
    examples: [`${PROGRAM} affiliation remove org3 --force`],
    flags: { force: toggle('Also remove the affiliations and identities below it') },
    async run(session, { force }, name) {
      const result = await session.registrar.removeAffiliation(name, { force });
      session.print(`Successfully removed affiliation: ${affiliationResult(result)}`);
    },
  }),
]);

export const CERTIFICATE = commands('certificate', 'List certificates', [
  verb('certificate list', {
    summary: 'Show the certificates that the caller may see',
    examples: [`${PROGRAM} certificate list --expiration now::+30d --notrevoked`],
    flags: {
      id: text('Only those of this identity'),
      serial: text('Only that with this serial number'),
      aki: text('Only those with this authority key identifier'),
      expiration: timeRange(
        'Only those that expire between two times, dates or offsets such as -30d',
      ),
      revocation: timeRange('Only those that were revoked between them'),
      notexpired: toggle('Leave out those that have expired'),
      notrevoked: toggle('Leave out those that are revoked'),
      store: text('Also write them to this folder, from the home folder'),
    },
    async run(session, flags) {
      const found = await session.registrar.listCertificates({
        name: flags.id,
        serial: flags.serial,
        aki: flags.aki,
        expired: flags.expiration,
        revoked: flags.revocation,
        notExpired: flags.notexpired,
        notRevoked: flags.notrevoked,
      });
      const certificates = found.map(parsePemCertificate);
      if (flags.store) storeCertificates(resolve(session.home, flags.store), certificates);
      for (const certificate of certificates) session.print(...certificateLines(certificate));
      if (found.length === 0) session.print(NOTHING);
    },
  }),
]);

function registration(
  session: ClientSession,
  name: string,
  flags: FlagValues<typeof IDENTITY_FLAGS>,
  usualType: string,
): Registration {
  const { json, type, affiliation, secret, maxenrollments: maxEnrollments, attrs } = flags;
  session.unused('id.name', 'on this command, which takes the name as its operand');
  for (const flag of ['secret', 'type', 'affiliation', 'maxenrollments'])
    session.unused(`id.${flag}`, `on this command; use --${flag}`);
  if (!json) {
    const attributes = attrs ?? session.settings.id.attributes;
    return { name, type: type ?? usualType, affiliation, secret, maxEnrollments, attributes };
  }
  if ([type, affiliation, secret, maxEnrollments, attrs].some((value) => value !== undefined))
    throw new Error("Can't use 'json' flag in conjunction with other flags");
  return { ...parseIdentity(json), name };
}

function parseIdentity(json: string): Omit<Registration, 'name'> {
  try {
    const given: unknown = JSON.parse(json);
    return { ...readIdentity(given), secret: textOf(fields(given)('secret')) };
  } catch {
    // The parser's own message may quote the secret.
    throw new Error(
      'Invalid value for --json option: give an object such as {"type": "peer", "affiliation": ' +
        '"org1", "secret": "pw", "max_enrollments": 1, "attrs": [{"name": "a", "value": "b"}]}',
    );
  }
}

/** As `ann.pem`, or as `ann-1.pem`, `ann-2.pem` and so on if there are several. */
function storeCertificates(dir: string, certificates: readonly Certificate[]): void {
  const byName = new Map<string, Certificate[]>();
  for (const certificate of certificates) {
    const name = fileNameOf(certificate.subject.commonName);
    if (!byName.get(name)?.push(certificate)) byName.set(name, [certificate]);
  }
  mkdirSync(dir, { recursive: true });
  for (const [name, held] of byName) {
    let number = 0;
    for (const certificate of held) {
      // Another identity may be called ann-1.
      do number++;
      while (byName.has(`${name}-${number}`));
      const file = held.length > 1 ? `${name}-${number}.pem` : `${name}.pem`;
      writeFileSync(join(dir, file), certificatePem(certificate));
    }
  }
}
