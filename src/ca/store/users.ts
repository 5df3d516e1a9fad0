import type { Row, Value } from './driver.js';
import { LEVELS } from './schema.js';
import type { SecretChecker } from './secrets.js';
import { condition, inTree, pagesOf, placeholders } from './selection.js';
import type { Session } from './session.js';
import type {
  HashedSecret,
  Login,
  LoginLimits,
  LoginRefusal,
  User,
  UserFields,
  UserFilter,
  Users,
} from './store.js';
import { decodeAttributes, encodeAttributes, numberOf, storable, textOf } from './values.js';

/** The `state` of a revoked user. Any other counts the enrolments so far. */
const REVOKED = -1;
const UNLIMITED = -1;
const ATTEMPTS = 'incorrect_password_attempts';
const COLUMNS = `id, token, type, affiliation, attributes, state, max_enrollments, ${ATTEMPTS}`;

const UNKNOWN: LoginRefusal = { refused: 'unknown', reason: 'no such identity is registered' };
const MISMATCH: LoginRefusal = { refused: 'password', reason: 'Password mismatch' };

function userOf(row: Row): User {
  return {
    id: textOf(row.id),
    type: textOf(row.type),
    affiliation: textOf(row.affiliation),
    attributes: decodeAttributes(textOf(row.attributes)),
    maxEnrollments: numberOf(row.max_enrollments),
    revoked: numberOf(row.state) === REVOKED,
  };
}

function columnsFor(fields: Partial<UserFields>, secret?: HashedSecret): Map<string, Value> {
  const { type, affiliation, attributes, maxEnrollments } = fields;
  const columns = new Map<string, Value>();
  if (type !== undefined) columns.set('type', storable(type, 'A type'));
  if (affiliation !== undefined)
    columns.set('affiliation', storable(affiliation, 'An affiliation'));
  if (attributes) columns.set('attributes', encodeAttributes(attributes));
  if (maxEnrollments !== undefined) columns.set('max_enrollments', maxEnrollments);
  if (secret) columns.set('token', Buffer.from(secret.bcrypt)).set(ATTEMPTS, 0);
  return columns;
}

function lockOut(row: Row, { passwordAttempts: limit }: LoginLimits): LoginRefusal | undefined {
  const attempts = numberOf(row[ATTEMPTS]);
  if (limit <= 0 || attempts < limit) return undefined;
  return {
    refused: 'locked',
    reason: `Incorrect password entered ${attempts} times, max incorrect password limit of ${limit} reached`,
  };
}

function barToEnrolling(row: Row, limits: LoginLimits): LoginRefusal | undefined {
  const [id, state] = [textOf(row.id), numberOf(row.state)];
  if (state === REVOKED)
    return { refused: 'revoked', reason: `User ${id} is revoked; access denied` };
  const caps = [numberOf(row.max_enrollments), limits.maxEnrollments];
  const allowed = Math.min(...caps.filter((cap) => cap !== UNLIMITED));
  if (state < allowed) return undefined;
  const reason =
    allowed === 0
      ? `Zero is an invalid value for maximum enrollments on identity '${id}'`
      : `The identity ${id} has already enrolled ${allowed} times, it has reached its maximum enrollment allowance`;
  return { refused: 'exhausted', reason };
}

async function rowOf(session: Session, id: string): Promise<Row | undefined> {
  return (await session.read('GetUser', `SELECT ${COLUMNS} FROM users WHERE id = ?`, [id]))[0];
}

export class SqlUsers implements Users {
  constructor(
    private readonly session: Session,
    private readonly secrets: SecretChecker,
  ) {}

  async get(id: string): Promise<User | undefined> {
    const row = await rowOf(this.session, id);
    return row && userOf(row);
  }

  /**
   * The slow comparison holds no lock. Its outcome is then judged against the row as it has become,
   * so of any number of guesses at once, only as many as the limit allows learn anything.
   */
  async authenticate(id: string, password: string, limits: LoginLimits): Promise<Login> {
    const before = await rowOf(this.session, id);
    if (!before) return UNKNOWN;
    const locked = lockOut(before, limits);
    if (locked) return locked;
    const hash = textOf(before.token);
    const matches = await this.secrets.matches(password, hash);
    return this.session.atomically(async (session) => {
      const row = await rowOf(session, id);
      if (!row) return UNKNOWN;
      const isRight = matches && textOf(row.token) === hash;
      const refusal = lockOut(row, limits) ?? (isRight ? barToEnrolling(row, limits) : MISMATCH);
      if (refusal && refusal !== MISMATCH) return refusal;
      const attempts = isRight ? 0 : numberOf(row[ATTEMPTS]) + 1;
      if (attempts !== numberOf(row[ATTEMPTS])) {
        const sql = `UPDATE users SET ${ATTEMPTS} = ? WHERE id = ?`;
        await session.write('SetIncorrectPasswordAttempts', sql, [attempts, id]);
      }
      return refusal ?? { user: userOf(row) };
    });
  }

  /** One statement, so that it also holds beside a Fabric CA server, which takes no lock. */
  countEnrollment(id: string, { maxEnrollments }: LoginLimits): Promise<boolean> {
    return this.changes(
      'LoginComplete',
      `UPDATE users SET state = state + 1 WHERE id = ? AND state <> ${REVOKED}
        AND (max_enrollments = ${UNLIMITED} OR state < max_enrollments)
        AND state < CAST(? AS BIGINT)`,
      [id, maxEnrollments === UNLIMITED ? Number.MAX_SAFE_INTEGER : maxEnrollments],
    );
  }

  async add(user: Omit<User, 'revoked'>, secret: HashedSecret): Promise<boolean> {
    const columns = columnsFor(user, secret).set('id', storable(user.id, 'An ID'));
    const values = [...columns.set('state', 0).set('level', LEVELS.identity).values()];
    const sql = `INSERT INTO users (${[...columns.keys()].join()}) VALUES (${placeholders(values)})
      ON CONFLICT DO NOTHING RETURNING id`;
    // A table made by an older Fabric CA has no primary key to refuse a second user of one ID.
    return this.session.atomically(
      async (session) =>
        !(await rowOf(session, user.id)) &&
        (await session.write('InsertUser', sql, values)).length > 0,
    );
  }

  async update(id: string, changes: Partial<UserFields>, secret?: HashedSecret): Promise<boolean> {
    const columns = columnsFor(changes, secret);
    const assignments = [...columns.keys()].map((name) => `${name} = ?`).join() || 'id = id';
    const sql = `UPDATE users SET ${assignments} WHERE id = ?`;
    return this.changes('UpdateUser', sql, [...columns.values(), id]);
  }

  revoke(id: string): Promise<boolean> {
    return this.changes('Revoke', `UPDATE users SET state = ${REVOKED} WHERE id = ?`, [id]);
  }

  remove(id: string): Promise<boolean> {
    return this.changes('DeleteUser', 'DELETE FROM users WHERE id = ?', [id]);
  }

  async *list({ affiliation = '', types }: UserFilter): AsyncIterable<User> {
    if (types?.length === 0) return;
    const where = [inTree('affiliation', affiliation)];
    if (types) where.push(condition(`type IN (${placeholders(types)})`, ...types));
    const selection = { name: 'GetFilteredUsers', table: 'users', columns: COLUMNS, where };
    for await (const row of pagesOf(this.session, { ...selection, primaryKey: ['id'] }))
      yield userOf(row);
  }

  private async changes(name: string, sql: string, values: Value[]): Promise<boolean> {
    return (await this.session.write(name, `${sql} RETURNING id`, values)).length > 0;
  }
}
