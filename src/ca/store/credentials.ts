// The Idemix issuer's tables: credentials, nonces, and the pool of revocation handles.
import { LEVELS } from './schema.js';
import { placeholders } from './selection.js';
import type { Session } from './session.js';
import type { Credentials, NewCredential, Standing } from './store.js';
import { decodeTime, encodeTime, NEVER, numberOf, storable, textOf } from './values.js';

const POOL = 'revocation_authority_info';

export class SqlCredentials implements Credentials {
  constructor(private readonly session: Session) {}

  async add({ id, handle, credential, caName }: NewCredential): Promise<void> {
    const binary = [handle, credential.toString('base64'), caName, 'good'];
    const values = [
      ...binary.map((text) => this.session.dialect.binary(text)),
      ...[storable(id, 'An ID'), 0, encodeTime(NEVER), encodeTime(NEVER), LEVELS.credential],
    ];
    await this.session.write(
      'InsertCredential',
      `INSERT INTO credentials (revocation_handle, cred, ca_label, status, id, reason, expiry,
        revoked_at, level) VALUES (${placeholders(values)})`,
      values,
    );
  }

  async standingOf(id: string): Promise<Standing> {
    const sql = 'SELECT DISTINCT status FROM credentials WHERE id = ?';
    const rows = await this.session.read('GetCredentialsByID', sql, [storable(id, 'An ID')]);
    if (rows.length === 0) return 'none';
    return rows.some(({ status }) => textOf(status) === 'revoked') ? 'revoked' : 'good';
  }

  async revokeAllOf(id: string, reason: number): Promise<void> {
    await this.session.write(
      'RevokeCredentialsByID',
      `UPDATE credentials SET status = 'revoked', revoked_at = ?, reason = ?
        WHERE id = ? AND status <> 'revoked'`,
      [encodeTime(new Date()), reason, id],
    );
  }

  nextHandle(poolSize: number): Promise<string> {
    return this.session.atomically(async (session) => {
      await session.write(
        'AddRAInfo',
        `INSERT INTO ${POOL} (epoch, next_handle, lasthandle_in_pool, level)
          SELECT 1, 1, CAST(? AS INTEGER), ${LEVELS.rcinfo} WHERE NOT EXISTS (SELECT 1 FROM ${POOL})`,
        [poolSize],
      );
      const ifLast = (step: string): string =>
        `CASE WHEN next_handle = lasthandle_in_pool THEN ${step} ELSE 0 END`;
      const [row] = await session.write(
        'GetNextRevocationHandle',
        `UPDATE ${POOL} SET next_handle = next_handle + 1, epoch = epoch + ${ifLast('1')},
          lasthandle_in_pool = lasthandle_in_pool + ${ifLast('CAST(? AS INTEGER)')}
          WHERE epoch = (SELECT MAX(epoch) FROM ${POOL}) RETURNING next_handle`,
        [poolSize],
      );
      return String(numberOf(row?.next_handle) - 1);
    });
  }

  async epoch(): Promise<number> {
    const [row] = await this.session.read('GetRAInfo', `SELECT MAX(epoch) AS epoch FROM ${POOL}`);
    return numberOf(row?.epoch) || 1;
  }

  async addNonce(nonce: Buffer, expiry: Date): Promise<void> {
    const values = [nonce.toString('base64'), encodeTime(expiry), LEVELS.nonce];
    const sql = 'INSERT INTO nonces (val, expiry, level) VALUES (?, ?, ?)';
    await this.session.write('InsertNonce', sql, values);
  }

  async takeNonce(nonce: Buffer): Promise<Date | undefined> {
    const expiry = this.session.dialect.timeText('expiry');
    const sql = `DELETE FROM nonces WHERE val = ? RETURNING ${expiry} AS expires`;
    const [row] = await this.session.write('GetNonce', sql, [nonce.toString('base64')]);
    return row && decodeTime(row.expires);
  }

  async sweepNonces(now: Date): Promise<void> {
    const { dialect } = this.session;
    const sql = `DELETE FROM nonces WHERE ${dialect.instant('expiry')} < ${dialect.instant('?')}`;
    await this.session.write('RemoveExpiredNonces', sql, [encodeTime(now)]);
  }

  async issuerOf(ca: string): Promise<string | undefined> {
    const sql = 'SELECT value FROM properties WHERE property = ?';
    const [row] = await this.session.read('GetProperty', sql, [`idemix.${ca}`]);
    return row && textOf(row.value);
  }

  async claimIssuer(ca: string, fingerprint: string): Promise<string | undefined> {
    const sql = 'INSERT INTO properties (property, value) VALUES (?, ?) ON CONFLICT DO NOTHING';
    await this.session.write('SetProperty', sql, [`idemix.${ca}`, fingerprint]);
    return this.issuerOf(ca);
  }
}
