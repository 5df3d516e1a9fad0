import { CaError, ErrorCode } from '../errors.js';
import type { Answer, AuthenticatedRequest } from '../http/route.js';
import { hashSecret } from '../store/secrets.js';
import type { Attribute, Tables, User, UserRegistry } from '../store/store.js';
import { AFFILIATION, changeAttributes, TYPE } from './attributes.js';
import { Fields } from './fields.js';
import { requireGrantable } from './grants.js';
import { modifiedEnrollments } from './max-enrollments.js';
import {
  currentCaller,
  flag,
  identityJson,
  notFound,
  refuseWithLdap,
  requestedAttributes,
  streamList,
} from './requests.js';
import { REASONS } from './revoke.js';
import {
  hasEveryRole,
  requireAffiliation,
  requireAuthorityOver,
  requireRegistrar,
  requireType,
} from './rights.js';

export function listIdentities({ ca, caller }: AuthenticatedRequest): Promise<Answer> {
  const roles = requireRegistrar(caller);
  refuseWithLdap(ca, 'Listing identities');
  const users = ca.store.users.list({
    affiliation: caller.affiliation,
    ...(!hasEveryRole(roles) && { types: roles.split(',').map((role) => role.trim()) }),
  });
  return Promise.resolve({
    stream: streamList('identities', users, identityJson, ca.config.ca.name),
  });
}

export async function getIdentity({
  ca,
  caller,
  parameter,
}: AuthenticatedRequest): Promise<Answer> {
  const user = await managedUser(ca.registry, caller, parameter);
  return { result: { ...identityJson(user), caname: ca.config.ca.name } };
}

export async function modifyIdentity(request: AuthenticatedRequest): Promise<Answer> {
  const { ca, caller, parameter: id } = request;
  refuseWithLdap(ca, 'Modifying an identity');
  const current = await managedUser(ca.store.users, caller, id);
  const fields = Fields.of(request.body);
  const secret = fields.text('secret');
  // Judged before the costly hash, and again where nothing else can change either identity.
  await modified(ca.store, caller, current, fields);
  const hashed = secret === '' ? undefined : await hashSecret(secret);
  const user = await ca.store.transaction(async (tables) => {
    const registrar = await currentCaller(tables, request);
    const target = await managedUser(tables.users, registrar, id);
    const next = await modified(tables, registrar, target, fields);
    const { type, affiliation, attributes, maxEnrollments } = next;
    await tables.users.update(id, { type, affiliation, attributes, maxEnrollments }, hashed);
    return next;
  });
  return { result: changedJson(user, ca.config.ca.name, secret) };
}

export async function removeIdentity(request: AuthenticatedRequest): Promise<Answer> {
  const { ca, caller, parameter: id } = request;
  if (!ca.config.cfg.identities.allowremove) {
    throw refusedRemoval('Identity removal is disabled: set cfg.identities.allowremove');
  }
  if (!flag(request.query, 'force') && id === caller.id) {
    throw refusedRemoval("Need to use 'force' option to delete your own identity");
  }
  refuseWithLdap(ca, 'Removing an identity');
  const removed = await ca.store.transaction(async ({ users, certificates, credentials }) => {
    const user = await managedUser(users, caller, id);
    await users.remove(id);
    await certificates.revokeAllOf(id, REASONS.cessationofoperation);
    await credentials.revokeAllOf(id, REASONS.cessationofoperation);
    return user;
  });
  return { result: changedJson(removed, ca.config.ca.name) };
}

async function managedUser(registry: UserRegistry, caller: User, id: string): Promise<User> {
  const user = await registry.get(id);
  if (user === undefined) throw notFound('User');
  requireAuthorityOver(caller, user);
  return user;
}

/** `user` as the request would leave it, if the caller may do that. An empty field changes nothing. */
async function modified(tables: Tables, caller: User, user: User, fields: Fields): Promise<User> {
  const [type, named] = [fields.text('type'), fields.text('affiliation')];
  const requested = requestedAttributes(fields);
  const limit = fields.integer('max_enrollments');
  const affiliation = named === '.' ? '' : named || user.affiliation;
  const fixed: Attribute[] = [];
  if (named !== '') {
    if (named !== '.' && !(await tables.affiliations.has(named))) {
      throw new CaError(
        400,
        ErrorCode.ModifyingIdentity,
        `Affiliation '${named}' is not supported`,
      );
    }
    requireAffiliation(caller, affiliation);
    fixed.push({ name: AFFILIATION, value: affiliation, ecert: true });
  }
  if (type !== '') {
    requireType(caller, type);
    fixed.push({ name: TYPE, value: type, ecert: true });
  }
  requireGrantable(caller, requested, user.attributes);
  return {
    ...user,
    type: type || user.type,
    affiliation,
    attributes: changeAttributes(user.attributes, [...requested, ...fixed]),
    maxEnrollments: modifiedEnrollments(limit, user.maxEnrollments),
  };
}

/** The answer to a change leaves out what is empty, but for the affiliation. */
function changedJson(user: User, caname: string, secret = ''): unknown {
  const entries = Object.entries({ ...identityJson(user), secret, caname });
  return Object.fromEntries(entries.filter(([key, value]) => key === 'affiliation' || value));
}

function refusedRemoval(message: string): CaError {
  return new CaError(403, ErrorCode.RemovingIdentity, message);
}
