// The commands that make an update.
import { assign, type Assignment } from '../../admin/governance/assign.js';
import { readCertificate } from '../../admin/governance/certificates.js';
import {
  addConsenter,
  type ConsenterCertificates,
  type ConsenterChoice,
  migrateToBft,
  removeConsenter,
  rotateCertificates,
} from '../../admin/governance/cluster/consenters.js';
import {
  addOrganization,
  removeOrganization,
  type Section,
} from '../../admin/governance/organizations.js';
import { addRevocationLists } from '../../admin/governance/revocations.js';
import { FOLDER_TYPES, type FolderType } from '../../msp/folder-type.js';
import { type FlagValues, list, text, toggle } from '../peer/flags.js';
import type { Session } from '../peer/session.js';
import { verb } from '../peer/verb.js';
import { change, CHANGE_FLAGS } from './workflow.js';

const MAX_CONSENTER_ID = 2 ** 32 - 1;

const CERTIFICATE_FLAGS = {
  tlsCert: text("PEM file of the consenter's TLS certificate, as a server and as a client"),
  serverTlsCert: text('PEM file of the one that it serves with, if the two differ'),
  clientTlsCert: text('PEM file of the one that it dials with, if the two differ'),
  identity: text('Under BFT, PEM file of the certificate that it signs with'),
};
const ENDPOINT_FLAGS = {
  endpoint: text('Where peers reach it, if not at its own address'),
  keepEndpoints: toggle("Leave the channel's endpoints as they are"),
};

const set = verb({
  summary: 'Change values and policies. For a list, also <path>+=<item> and <path>-=<item>',
  operands: ['<path>=<value>...'],
  surplus: 'take',
  flags: { unset: list('Remove this policy, value or ACL; once for each'), ...CHANGE_FLAGS },
  run(session, flags, operands): Promise<void> {
    const removals = flags.unset.map((path): Assignment => ({ path, action: 'unset', text: '' }));
    const assignments = [...parseAssignments(operands), ...removals];
    if (assignments.length === 0) throw new Error('say what to set, such as BatchTimeout=2s');
    return change(session, flags, assign(assignments, session.path()));
  },
});

const addOrg = verb({
  summary: 'Add an organisation',
  operands: ['<MSP folder, or JSON from configtxgen -printOrg>'],
  surplus: 'refuse',
  flags: {
    id: text('Its MSP ID, which a folder needs'),
    mspType: text('bccsp or idemix, for a folder that has the keys of both; bccsp by default'),
    name: text('The name of its group, if not the MSP ID'),
    section: text('application, or orderer, which is the default if it has endpoints'),
    consortium: text('On a system channel, the consortium that it joins, if there are several'),
    anchorPeer: list("An anchor peer's host:port; once for each"),
    endpoint: list("An orderer's host:port; once for each"),
    ...CHANGE_FLAGS,
  },
  run(session, flags, [source]): Promise<void> {
    const edit = addOrganization({
      source: session.path(needed(source, 'the MSP folder or the JSON file')),
      mspId: flags.id || undefined,
      mspType: mspTypeOf(flags.mspType),
      name: flags.name || undefined,
      section: sectionOf(flags),
      anchorPeers: flags.anchorPeer,
      endpoints: flags.endpoint,
      warn: (message) => session.logger.warn(message),
    });
    return change(session, flags, edit);
  },
});

const removeOrg = verb({
  summary: 'Remove an organisation',
  operands: ['<name or MSP ID>'],
  surplus: 'refuse',
  flags: {
    section: text('application or orderer, if it is in both'),
    consortium: text('On a system channel, the consortium that it leaves'),
    ...CHANGE_FLAGS,
  },
  run(session, flags, [name]): Promise<void> {
    const edit = removeOrganization(needed(name, 'the organisation'), sectionOf(flags));
    return change(session, flags, edit);
  },
});

const addCrl = verb({
  summary: 'Put revocation lists in force, each for the organisation whose CA signed it',
  operands: ['<PEM file>...'],
  surplus: 'take',
  flags: CHANGE_FLAGS,
  run(session, flags, files): Promise<void> {
    needed(files[0], 'the CRL, such as msp/crls/crl.pem');
    return change(session, flags, addRevocationLists(files.map((file) => session.path(file))));
  },
});

const add = verb({
  summary: 'Add a consenter, and its endpoint',
  operands: ['<host:port>'],
  surplus: 'refuse',
  flags: {
    ...CERTIFICATE_FLAGS,
    consenterID: text('Under BFT, its number, if not one more than the highest'),
    ...ENDPOINT_FLAGS,
    ...CHANGE_FLAGS,
  },
  run(session, flags, [address]): Promise<void> {
    const choice = { ...consenterChoice(address, flags), id: consenterId(flags.consenterID) };
    const { serverTlsCert, clientTlsCert, identity } = certificatesOf(session, flags);
    if (!serverTlsCert || !clientTlsCert) {
      throw new Error('give --tlsCert, or both --serverTlsCert and --clientTlsCert');
    }
    return change(session, flags, addConsenter(choice, { serverTlsCert, clientTlsCert, identity }));
  },
});

const remove = verb({
  summary: 'Remove a consenter, and its endpoint',
  operands: ['<host:port>'],
  surplus: 'refuse',
  flags: { ...ENDPOINT_FLAGS, ...CHANGE_FLAGS },
  run: (session, flags, [address]) =>
    change(session, flags, removeConsenter(consenterChoice(address, flags))),
});

const rotate = verb({
  summary: "Replace a consenter's certificates",
  operands: ['<host:port>'],
  surplus: 'refuse',
  flags: { ...CERTIFICATE_FLAGS, ...CHANGE_FLAGS },
  run(session, flags, [address]): Promise<void> {
    const certificates = certificatesOf(session, flags);
    if (!certificates.serverTlsCert && !certificates.clientTlsCert && !certificates.identity) {
      throw new Error('give the new certificate, with --tlsCert or, under BFT, --identity');
    }
    return change(
      session,
      flags,
      rotateCertificates(needed(address, 'the consenter'), certificates),
    );
  },
});

const migrate = verb({
  summary: "Turn a Raft channel in maintenance mode to BFT, given each consenter's identity",
  operands: ['<host:port>=<PEM file>...'],
  examples: [
    'ledgerd channel config migrate-to-bft -c mychannel \\\n  o1:7050=o1.pem o2:7050=o2.pem o3:7050=o3.pem o4:7050=o4.pem',
  ],
  surplus: 'take',
  flags: CHANGE_FLAGS,
  run(session, flags, operands): Promise<void> {
    const identities = operands.map((operand): [string, Buffer] => {
      const [, address, file] = /^([^=]+)=(.+)$/s.exec(operand) ?? [];
      if (!address || !file) throw new Error(`write <host:port>=<PEM file>, not ${operand}`);
      return [address, readCertificate(session.path(file))];
    });
    return change(session, flags, migrateToBft(identities));
  },
});

export const CHANGES = {
  set,
  'add-org': addOrg,
  'remove-org': removeOrg,
  'add-crl': addCrl,
  'add-consenter': add,
  'remove-consenter': remove,
  'rotate-cert': rotate,
  'migrate-to-bft': migrate,
};

/** Takes `path=value` as one operand, or `path value` as two. */
function parseAssignments(operands: readonly string[]): Assignment[] {
  const assignments: Assignment[] = [];
  const rest = [...operands];
  for (let operand = rest.shift(); operand !== undefined; operand = rest.shift()) {
    const [, path = operand, sign, value = rest.shift()] =
      /^(.*?)([+-]?)=(.*)$/s.exec(operand) ?? [];
    if (value === undefined) {
      throw new Error(`${path} has no value: write <path>=<value>, and quote a value with spaces`);
    }
    const action = sign === '+' ? 'add' : sign === '-' ? 'remove' : 'set';
    assignments.push({ path, action, text: value });
  }
  return assignments;
}

function needed(operand: string | undefined, what: string): string {
  if (operand === undefined) throw new Error(`name ${what}`);
  return operand;
}

function mspTypeOf(given: string): FolderType | undefined {
  const type = FOLDER_TYPES.find((it) => it === given);
  if (given && !type) throw new Error(`--mspType is bccsp or idemix, not ${given}`);
  return type;
}

function sectionOf({
  section: name,
  consortium,
}: Record<'section' | 'consortium', string>): Section | undefined {
  if (name && consortium) throw new Error('give --section or --consortium, not both');
  if (consortium) return `Consortiums/${consortium}`;
  if (name === '') return undefined;
  if (/^application$/i.test(name)) return 'Application';
  if (/^orderer$/i.test(name)) return 'Orderer';
  throw new Error(`--section is application or orderer, not ${name}`);
}

function consenterChoice(
  address: string | undefined,
  { endpoint, keepEndpoints }: FlagValues<typeof ENDPOINT_FLAGS>,
): ConsenterChoice {
  if (endpoint && keepEndpoints) throw new Error('give --endpoint or --keepEndpoints, not both');
  return {
    address: needed(address, 'the consenter, as host:port'),
    endpoint: keepEndpoints ? false : endpoint || undefined,
  };
}

function consenterId(given: string): number | undefined {
  if (given === '') return undefined;
  if (/^[1-9]\d*$/.test(given) && Number(given) <= MAX_CONSENTER_ID) return Number(given);
  throw new Error(`--consenterID is a number from 1 to ${MAX_CONSENTER_ID}, not ${given}`);
}

function certificatesOf(
  session: Session,
  { tlsCert, serverTlsCert, clientTlsCert, identity }: FlagValues<typeof CERTIFICATE_FLAGS>,
): Partial<ConsenterCertificates> {
  const read = (file: string): Buffer | undefined =>
    file ? readCertificate(session.path(file)) : undefined;
  return {
    serverTlsCert: read(serverTlsCert || tlsCert),
    clientTlsCert: read(clientTlsCert || tlsCert),
    identity: read(identity),
  };
}
