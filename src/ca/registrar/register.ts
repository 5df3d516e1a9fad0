import { randomInt } from 'node:crypto';
import { CaError, ErrorCode, explainedRefusal } from '../errors.js';
import type { Answer, AuthenticatedRequest } from '../http/route.js';
import { hashSecret } from '../store/secrets.js';
import type { Tables, User } from '../store/store.js';
import { byName, fixedAttributes } from './attributes.js';
import { Fields } from './fields.js';
import { requireGrantable } from './grants.js';
import { grantedEnrollments } from './max-enrollments.js';
import { currentCaller, identityJson, refuseWithLdap, requestedAttributes } from './requests.js';
import { requireAuthorityOver } from './rights.js';

const SECRET_LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ';
const SECRET_LENGTH = 12;

type NewUser = Omit<User, 'revoked'>;

export async function register(request: AuthenticatedRequest): Promise<Answer> {
  const { user, secret } = await createIdentity(request);
  return { status: 201, headers: locationOf(user), result: { secret } };
}

export async function addIdentity(request: AuthenticatedRequest): Promise<Answer> {
  const { user, secret } = await createIdentity(request);
  const result = { ...identityJson(user), secret, caname: request.ca.config.ca.name };
  return { status: 201, headers: locationOf(user), result };
}

async function createIdentity(
  request: AuthenticatedRequest,
): Promise<{ user: NewUser; secret: string }> {
  const { ca, caller, body } = request;
  const fields = Fields.of(body);
  const wanted = readIdentity(fields, caller);
  const secret = fields.text('secret') || randomSecret();
  refuseWithLdap(ca, 'Registration');
  if (wanted.id === '') {
    throw new CaError(
      400,
      ErrorCode.AddingIdentity,
      "Missing 'ID' in request to add a new identity",
    );
  }
  await requireRegistrable(ca.store, caller, wanted);
  const user = {
    ...wanted,
    attributes: [...byName(wanted.attributes).values(), ...fixedAttributes(wanted)],
    maxEnrollments: grantedEnrollments(wanted.maxEnrollments, ca.config.registry.maxenrollments),
  };
  // Scripts register the same names on every run, and that should not cost a hash.
  if (await ca.store.users.get(user.id)) throw alreadyRegistered(user);
  const hashed = await hashSecret(secret);
  await ca.store.transaction(async (tables) => {
    await requireRegistrable(tables, await currentCaller(tables, request), wanted);
    if (!(await tables.users.add(user, hashed))) throw alreadyRegistered(user);
  });
  return { user, secret };
}

/** The type and the affiliation default to the registrar's. `.` is the root affiliation. */
function readIdentity(fields: Fields, registrar: User): NewUser {
  const affiliation = fields.text('affiliation');
  return {
    id: fields.text('id'),
    type: fields.text('type') || registrar.type,
    affiliation: affiliation === '.' ? '' : affiliation || registrar.affiliation,
    attributes: requestedAttributes(fields),
    maxEnrollments: fields.integer('max_enrollments'),
  };
}

async function requireRegistrable(tables: Tables, registrar: User, wanted: NewUser): Promise<void> {
  requireAuthorityOver(registrar, wanted);
  requireGrantable(registrar, wanted.attributes);
  const name = wanted.affiliation;
  if (name === '' || (await tables.affiliations.has(name))) return;
  throw explainedRefusal(
    ErrorCode.RegistrarAuthority,
    `affiliation '${name}' does not exist: add it first`,
  );
}

function alreadyRegistered({ id }: NewUser): CaError {
  return new CaError(409, ErrorCode.AlreadyRegistered, `Identity '${id}' is already registered`);
}

function randomSecret(): string {
  const letter = (): string => SECRET_LETTERS.charAt(randomInt(SECRET_LETTERS.length));
  return Array.from({ length: SECRET_LENGTH }, letter).join('');
}

function locationOf({ id }: NewUser): Record<string, string> {
  return { Location: `/api/v1/identities/${encodeURIComponent(id)}` };
}
