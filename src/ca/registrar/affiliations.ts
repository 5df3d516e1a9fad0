import { authorizationFailure, CaError, ErrorCode, explainedRefusal } from '../errors.js';
import type { Answer, AuthenticatedRequest, Ca } from '../http/route.js';
import type { Tables, User } from '../store/store.js';
import { type AffiliationJson, affiliationTree, parentOf } from './affiliation-tree.js';
import { AFFILIATION, attributeOf, changeAttributes, parseBoolean, ROLES } from './attributes.js';
import { Fields } from './fields.js';
import { flag, notFound, refuseWithLdap } from './requests.js';
import { REASONS } from './revoke.js';
import { requireAffiliation, requireRegistrar, requireRight } from './rights.js';

/** The width of the column. */
const MAX_NAME_CHARACTERS = 1024;

/** What every route of this file asks first. */
export function requireAffiliationManager({ ca, caller }: AuthenticatedRequest): void {
  const value = attributeOf(caller, 'hf.AffiliationMgr');
  if (value !== undefined && parseBoolean(value) === undefined) {
    const message = `Failed to get boolean value of 'hf.AffiliationMgr': it is '${value}'`;
    throw new CaError(400, ErrorCode.InvalidBoolean, message);
  }
  requireRight(caller, 'hf.AffiliationMgr', ErrorCode.MissingRole);
  refuseWithLdap(ca, 'Managing affiliations');
}

export async function listAffiliations({ ca, caller }: AuthenticatedRequest): Promise<Answer> {
  const root = affiliationTree('', await ca.store.affiliations.tree(caller.affiliation));
  const [first, second] = root.affiliations ?? [];
  if (first === undefined) {
    throw new CaError(
      404,
      ErrorCode.GettingAffiliation,
      'No affiliations are configured on the CA',
    );
  }
  return answer(ca, second === undefined ? first : root);
}

export async function getAffiliation(request: AuthenticatedRequest): Promise<Answer> {
  const { ca, caller, parameter: name } = request;
  requireAffiliation(caller, name);
  return answer(ca, affiliationTree(name, await existingTree(ca.store, name)));
}

export async function addAffiliation(request: AuthenticatedRequest): Promise<Answer> {
  const { ca, caller } = request;
  const name = Fields.of(request.body).text('name');
  await ca.store.transaction(async ({ affiliations }) => {
    if (await affiliations.has(name)) {
      throw new CaError(409, ErrorCode.AddingAffiliation, 'Affiliation already exists');
    }
    requireAffiliation(caller, name);
    const force = flag(request.query, 'force');
    requireWellFormed(name, ErrorCode.AddingAffiliation);
    const parent = parentOf(name);
    if (!force && parent !== '' && !(await affiliations.has(parent))) {
      const { status, code, message } = notFound('affiliation');
      throw new CaError(status, code, `${message}: add '${parent}' first, or use 'force'`);
    }
    for (const each of force ? lineage(name) : [name]) await affiliations.add(each);
  });
  return { ...answer(ca, { name }), status: 201 };
}

export async function renameAffiliation(request: AuthenticatedRequest): Promise<Answer> {
  const { ca, caller, parameter: from } = request;
  const to = Fields.of(request.body).text('name');
  requireAffiliation(caller, from);
  requireAffiliation(caller, to);
  const force = flag(request.query, 'force', ErrorCode.AddingAffiliation);
  requireRolesAttribute(caller);
  const renamed = (name: string): string => to + name.slice(from.length);
  const tree = await ca.store.transaction(async (tables) => {
    for (const name of await existingTree(tables, from)) {
      requireWellFormed(renamed(name), ErrorCode.ModifyingAffiliation);
    }
    // A refusal further down takes this back.
    if (from === to || !(await tables.affiliations.renameTree(from, to))) {
      const message = `Affiliation '${to}', or one that would move below it, already exists`;
      throw new CaError(409, ErrorCode.ModifyingAffiliation, message);
    }
    const members = await affectedMembers(tables, caller, from);
    if (members.length > 0 && !force) {
      const message = `The request to modify affiliation '${from}' has identities associated. Need to use 'force' to move them with it`;
      throw new CaError(400, ErrorCode.ModifyingAffiliation, message);
    }
    const moved = [];
    for (const user of members) moved.push(await move(tables, user, renamed(user.affiliation)));
    return affiliationTree(to, await tables.affiliations.tree(to), moved);
  });
  return answer(ca, tree);
}

export async function removeAffiliation(request: AuthenticatedRequest): Promise<Answer> {
  const { ca, caller, parameter: name } = request;
  if (!ca.config.cfg.affiliations.allowremove) {
    throw refusedRemoval('affiliation removal is disabled: set cfg.affiliations.allowremove');
  }
  if (name === caller.affiliation)
    throw refusedRemoval(`'${name}' is the caller's own affiliation`);
  requireAffiliation(caller, name);
  const force = flag(request.query, 'force');
  requireRolesAttribute(caller);
  const tree = await ca.store.transaction(async (tables) => {
    const names = await existingTree(tables, name);
    const members = await affectedMembers(tables, caller, name);
    if (members.length > 0 && !ca.config.cfg.identities.allowremove) {
      throw refusedRemoval(`'${name}' has identities, and cfg.identities.allowremove is not set`);
    }
    if (!force && (members.length > 0 || names.length > 1)) {
      const what = members.length > 0 ? 'identities' : 'sub-affiliations';
      throw refusedRemoval(`'${name}' has ${what}. Need to use 'force' to remove them with it`);
    }
    for (const { id } of members) {
      await tables.users.remove(id);
      await tables.certificates.revokeAllOf(id, REASONS.affiliationchanged);
      await tables.credentials.revokeAllOf(id, REASONS.affiliationchanged);
    }
    await tables.affiliations.removeTree(name);
    return affiliationTree(name, names, members);
  });
  return answer(ca, tree);
}

function answer(ca: Ca, tree: AffiliationJson): Answer {
  return { result: { ...tree, caname: ca.config.ca.name || undefined } };
}

/** `a`, `a.b` and `a.b.c` for `a.b.c`. */
function lineage(name: string): string[] {
  return name === '' ? [] : [...lineage(parentOf(name)), name];
}

/** An empty part would make a name that stands for the root, or that no path can address. */
function requireWellFormed(name: string, code: ErrorCode): void {
  if (name.length <= MAX_NAME_CHARACTERS && !name.split('.').includes('')) return;
  const message = `An affiliation is names joined by dots, such as org1.sales: none empty, and at most ${MAX_NAME_CHARACTERS} characters in all`;
  throw new CaError(400, code, message);
}

/** Even an empty one will do, as long as the change touches no identity. */
function requireRolesAttribute(caller: User): void {
  if (attributeOf(caller, ROLES) !== undefined) return;
  throw authorizationFailure(ErrorCode.AttributeAuthority, `'${caller.id}' is not a registrar`);
}

async function existingTree({ affiliations }: Tables, name: string): Promise<string[]> {
  const names = await affiliations.tree(name);
  if (!names.includes(name)) throw notFound('affiliation');
  return names;
}

/** Everyone in or below `affiliation`. Only a registrar may move or remove them. */
async function affectedMembers(tables: Tables, caller: User, affiliation: string): Promise<User[]> {
  const members = [];
  for await (const user of tables.users.list({ affiliation })) members.push(user);
  if (members.length > 0) requireRegistrar(caller);
  return members;
}

async function move({ users }: Tables, user: User, affiliation: string): Promise<User> {
  const attributes = changeAttributes(user.attributes, [
    { name: AFFILIATION, value: affiliation, ecert: true },
  ]);
  await users.update(user.id, { affiliation, attributes });
  return { ...user, affiliation, attributes };
}

function refusedRemoval(reason: string): CaError {
  return explainedRefusal(ErrorCode.RemovingAffiliation, reason);
}
