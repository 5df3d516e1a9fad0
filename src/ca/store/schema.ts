// Fabric CA's tables, and the steps from each older level of them.
import { condition, pagesOf } from './selection.js';
import type { Session } from './session.js';
import { type Attribute, StoreSetupError } from './store.js';
import { decodeAttributes, encodeAttributes, numberOf, textOf } from './values.js';

/** The levels of Fabric CA 1.4 and 1.5. The table `properties` holds each as `<kind>.level`. */
export const LEVELS = {
  identity: 2,
  affiliation: 1,
  certificate: 1,
  credential: 1,
  rcinfo: 1,
  nonce: 1,
};

const LEVEL = 'level INTEGER DEFAULT 0';
const ATTEMPTS = 'incorrect_password_attempts INTEGER DEFAULT 0';

function tables({ dialect }: Session): Record<string, string> {
  const [binary, nonceLength] = dialect.name === 'sqlite3' ? ['blob', 1024] : ['bytea', 255];
  const standing = `ca_label ${binary}, status ${binary} NOT NULL, reason int, expiry timestamp,
    revoked_at timestamp`;
  return {
    users: `id VARCHAR(255), token bytea, type VARCHAR(256), affiliation VARCHAR(1024),
      attributes TEXT, state INTEGER, max_enrollments INTEGER, ${LEVEL}, ${ATTEMPTS},
      PRIMARY KEY (id)`,
    affiliations: `name VARCHAR(1024) NOT NULL UNIQUE, prekey VARCHAR(1024), ${LEVEL}`,
    certificates: `id VARCHAR(255), serial_number ${binary} NOT NULL,
      authority_key_identifier ${binary} NOT NULL, ${standing}, pem ${binary} NOT NULL, ${LEVEL},
      PRIMARY KEY(serial_number, authority_key_identifier)`,
    // These three are Idemix's.
    credentials: `id VARCHAR(255), revocation_handle ${binary} NOT NULL, cred ${binary} NOT NULL,
      ${standing}, ${LEVEL}, PRIMARY KEY(revocation_handle)`,
    revocation_authority_info: `epoch INTEGER, next_handle INTEGER, lasthandle_in_pool INTEGER,
      ${LEVEL}, PRIMARY KEY(epoch)`,
    nonces: `val VARCHAR(${nonceLength}) NOT NULL UNIQUE, expiry timestamp, ${LEVEL},
      PRIMARY KEY(val)`,
    properties: 'property VARCHAR(255), value VARCHAR(256), PRIMARY KEY(property)',
  };
}

/** Columns that level 0 lacked, and those that it had narrower, which only PostgreSQL enforces. */
const GROWTH = new Map([
  [
    'identity',
    {
      table: 'users',
      added: [LEVEL, ATTEMPTS],
      widened: {
        id: 'VARCHAR(255)',
        type: 'VARCHAR(256)',
        affiliation: 'VARCHAR(1024)',
        attributes: 'TEXT',
      },
    },
  ],
  [
    'affiliation',
    {
      table: 'affiliations',
      added: [LEVEL],
      widened: { name: 'VARCHAR(1024)', prekey: 'VARCHAR(1024)' },
    },
  ],
  ['certificate', { table: 'certificates', added: [LEVEL], widened: { id: 'VARCHAR(255)' } }],
]);

/** Rights that every registrar had until a level made an attribute of them. */
const IMPLIED_RIGHTS = [
  { until: 1, name: 'hf.Registrar.Attributes', value: '*' },
  { until: 2, name: 'hf.AffiliationMgr', value: 'true' },
  { until: 2, name: 'hf.GenCRL', value: 'true' },
];

async function columnsOf(session: Session, table: string): Promise<string[]> {
  const rows = await session.read('GetColumns', session.dialect.columnsOfTable, [table]);
  return rows.map((row) => textOf(row.name));
}

async function growTable(session: Session, kind: string, level: number): Promise<void> {
  const growth = GROWTH.get(kind);
  if (!growth) return;
  const alter = (change: string): Promise<unknown> =>
    session.write('Migration', `ALTER TABLE ${growth.table} ${change}`);
  const present = await columnsOf(session, growth.table);
  for (const column of growth.added)
    if (!present.some((name) => column.startsWith(`${name} `))) await alter(`ADD COLUMN ${column}`);
  if (level > 0 || session.dialect.name === 'sqlite3') return;
  for (const [name, type] of Object.entries(growth.widened))
    await alter(`ALTER COLUMN ${name} TYPE ${type}`);
}

function withImpliedRights(attributes: Attribute[], level: number): Attribute[] {
  const has = (name: string): boolean => attributes.some((it) => it.name === name);
  if (!has('hf.Registrar.Roles')) return attributes;
  return [...attributes, ...IMPLIED_RIGHTS.filter((it) => level < it.until && !has(it.name))];
}

async function migrateUsers(session: Session): Promise<void> {
  const outdated = condition('COALESCE(level, 0) < ?', LEVELS.identity);
  const registrars = pagesOf(session, {
    name: 'GetUserLessThanLevel',
    table: 'users',
    columns: 'id, attributes, level',
    primaryKey: ['id'],
    where: [outdated, condition("attributes LIKE '%hf.Registrar.Roles%'")],
  });
  for await (const { id, attributes, level } of registrars) {
    const granted = withImpliedRights(decodeAttributes(textOf(attributes)), numberOf(level));
    const values = [encodeAttributes(granted), textOf(id)];
    await session.write('Migration', 'UPDATE users SET attributes = ? WHERE id = ?', values);
  }
  const values = [LEVELS.identity, ...outdated.values];
  await session.write('Migration', `UPDATE users SET level = ? WHERE ${outdated.sql}`, values);
}

async function levelOf(session: Session, kind: string, newest: number): Promise<number> {
  const sql = 'SELECT value FROM properties WHERE property = ?';
  const [row] = await session.read('GetProperty', sql, [`${kind}.level`]);
  const level = numberOf(row?.value);
  if (level <= newest) return level;
  throw new StoreSetupError(
    'The version of the database is newer than the server version.  Upgrade your server. ' +
      `Its ${kind}.level is ${textOf(row?.value)}, and this server knows ${newest}`,
  );
}

/**
 * Creates and upgrades what needs it, within the caller's transaction. A database that is up to
 * date is only read, so its user needs no right to change the schema.
 */
export async function prepareSchema(session: Session): Promise<void> {
  for (const [table, columns] of Object.entries(tables(session))) {
    if ((await columnsOf(session, table)).length > 0) continue;
    await session.write('CreateTable', `CREATE TABLE ${table} (${columns.replace(/\s+/g, ' ')})`);
  }
  for (const [kind, newest] of Object.entries(LEVELS)) {
    const level = await levelOf(session, kind, newest);
    if (level === newest) continue;
    await growTable(session, kind, level);
    if (kind === 'identity') await migrateUsers(session);
    await session.write(
      'Migration',
      `INSERT INTO properties (property, value) VALUES (?, ?)
        ON CONFLICT (property) DO UPDATE SET value = excluded.value`,
      [`${kind}.level`, String(newest)],
    );
  }
}
