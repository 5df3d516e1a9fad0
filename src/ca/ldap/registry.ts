import type * as Ldap from 'ldapts';
import type { Logger } from '../../runtime/logging/logger.js';
import { type ClientTls, loadCertificates, loadKeyPair } from '../../runtime/tls.js';
import { messageOf } from '../../wire/errors.js';
import type { CaConfig } from '../settings.js';
import type { Login, LoginRefusal, User, UserRegistry } from '../store/store.js';
import { type Entry, userMaker } from './attributes.js';
import { Directory, type Visit } from './directory.js';
import { filterFor } from './filter.js';
import { parseLocation } from './location.js';

type LdapSettings = CaConfig['ldap'];

export interface LdapRegistry extends UserRegistry {
  close(): void;
}

/** Checks the settings, but dials nothing: a CA starts while its directory is down. */
export async function openLdapRegistry(
  settings: LdapSettings,
  logger: Logger,
): Promise<LdapRegistry> {
  const ldap = await import('ldapts').catch((cause: unknown) => {
    throw new Error('ldap.enabled needs an optional package: npm install ldapts@8', { cause });
  });
  const location = parseLocation(settings.url);
  const template = checkedFilter(settings.userfilter || '(uid=%s)', ldap);
  const userOf = userMaker(settings.attribute);
  const tls = location.isSecure ? loadTls(settings.tls) : undefined;
  const directory = new Directory(ldap, location, tls);
  if (tls) logger.info(`Users come from the LDAP server ${location.origin}`);
  else logger.warn(`Users' passwords go to ${location.origin} unencrypted: ldaps:// protects them`);

  async function find(visit: Visit, id: string): Promise<Entry | LoginRefusal> {
    // In a filter with wildcards, the empty name would match anyone.
    const found = id ? await visit.search(filterFor(template, id), settings.attribute.names) : [];
    const [entry, second] = found;
    if (entry && !second) return entry;
    const reason = entry
      ? `Multiple users with name '${id}' exist in LDAP directory`
      : `User '${id}' does not exist in LDAP directory`;
    return { refused: 'unknown', reason };
  }

  async function logIn(visit: Visit, id: string, password: string): Promise<Entry | LoginRefusal> {
    const entry = await find(visit, id);
    if ('refused' in entry) return entry;
    const objection = await visit.objectionTo(entry.dn, password);
    if (objection === undefined) return entry;
    const reason = `LDAP authentication failure for user '${id}' (DN=${entry.dn}): ${objection}`;
    return { refused: 'password', reason };
  }

  return {
    async get(id): Promise<User | undefined> {
      const entry = await directory.visit((visit) => find(visit, id));
      return 'refused' in entry ? undefined : userOf(id, entry);
    },
    async authenticate(id, password): Promise<Login> {
      const entry = await directory.visit((visit) => logIn(visit, id, password));
      return 'refused' in entry ? entry : { user: userOf(id, entry) };
    },
    countEnrollment: () => Promise.resolve(true),
    close: () => directory.close(),
  };
}

function checkedFilter(template: string, ldap: typeof Ldap): string {
  try {
    const filter = filterFor(template, 'a');
    if (filter === filterFor(template, 'b')) throw new Error("it has no %s for the user's name");
    ldap.FilterParser.parseString(filter);
    return template;
  } catch (cause) {
    throw new Error(`ldap.userfilter is not a filter like (uid=%s): ${messageOf(cause)}`, {
      cause,
    });
  }
}

function loadTls({ certfiles, client }: LdapSettings['tls']): ClientTls {
  if (certfiles.length === 0) {
    throw new Error('No trusted root certificates for TLS were provided: set ldap.tls.certfiles');
  }
  const roots = loadCertificates(certfiles, 'ldap.tls.certfiles');
  if (!client.certfile) return { roots };
  const certificate = { path: client.certfile, setting: 'ldap.tls.client.certfile' };
  const key = { path: client.keyfile, setting: 'ldap.tls.client.keyfile' };
  return { roots, keyPair: loadKeyPair(certificate, key) };
}
