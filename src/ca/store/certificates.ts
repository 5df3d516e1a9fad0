import type { Row } from './driver.js';
import { LEVELS } from './schema.js';
import { allOf, type Condition, condition, inTree, pagesOf, placeholders } from './selection.js';
import type { Session } from './session.js';
import type {
  CertificateFilter,
  CertificateKey,
  Certificates,
  NewCertificate,
  StoredCertificate,
  TimeRange,
} from './store.js';
import { decodeTime, encodeHex, encodeTime, NEVER, numberOf, storable, textOf } from './values.js';

const KEY = ['serial_number', 'authority_key_identifier'];
const IS_REVOKED = condition("status = 'revoked'");
const IS_GOOD = condition("status <> 'revoked'");
const BOUNDS = { from: '>=', to: '<=', after: '>', before: '<' };

function keyOf(row: Row): CertificateKey {
  return { serial: textOf(row.serial_number), aki: textOf(row.authority_key_identifier) };
}

function certificateOf(row: Row): StoredCertificate {
  const revocation = { at: decodeTime(row.revoked), reason: numberOf(row.reason) };
  return {
    ...keyOf(row),
    id: textOf(row.id),
    expiry: decodeTime(row.expires),
    pem: textOf(row.pem),
    label: textOf(row.ca_label),
    revocation: textOf(row.status) === 'revoked' ? revocation : undefined,
  };
}

export class SqlCertificates implements Certificates {
  constructor(private readonly session: Session) {}

  async add({ id, serial, aki, label = '', expiry, pem }: NewCertificate): Promise<void> {
    const binary = [encodeHex(serial), encodeHex(aki), label, 'good', pem];
    const values = [
      ...binary.map((text) => this.session.dialect.binary(text)),
      ...[storable(id, 'An ID'), 0, encodeTime(expiry), encodeTime(NEVER), LEVELS.certificate],
    ];
    await this.session.write(
      'InsertCertificate',
      `INSERT INTO certificates (${KEY.join()}, ca_label, status, pem, id, reason, expiry,
        revoked_at, level) VALUES (${placeholders(values)})`,
      values,
    );
  }

  async get(key: CertificateKey): Promise<StoredCertificate | undefined> {
    const { sql, values } = this.hasKey(key);
    const select = `SELECT ${this.columns()} FROM certificates WHERE ${sql}`;
    const [row] = await this.session.read('GetCertificate', select, values);
    return row && certificateOf(row);
  }

  async revoke(key: CertificateKey, reason: number): Promise<boolean> {
    return (await this.revokeWhere('RevokeCertificate', this.hasKey(key), reason)).length > 0;
  }

  revokeAllOf(id: string, reason: number): Promise<CertificateKey[]> {
    return this.revokeWhere('RevokeCertificatesByID', condition('id = ?', id), reason);
  }

  async *list(filter: CertificateFilter): AsyncIterable<StoredCertificate> {
    const rows = pagesOf(this.session, {
      name: 'GetCertificates',
      table: 'certificates',
      columns: this.columns(),
      primaryKey: KEY,
      where: [...this.conditionsOf(filter)],
    });
    for await (const row of rows) yield certificateOf(row);
  }

  private async revokeWhere(
    name: string,
    which: Condition,
    reason: number,
  ): Promise<CertificateKey[]> {
    const { sql, values } = allOf([which, IS_GOOD]);
    // Whole seconds, which is what a CRL shows.
    const now = encodeTime(new Date(Math.floor(Date.now() / 1000) * 1000));
    const rows = await this.session.write(
      name,
      `UPDATE certificates SET status = 'revoked', revoked_at = ?, reason = ? WHERE ${sql}
        RETURNING ${KEY.join()}`,
      [now, reason, ...values],
    );
    return rows.map(keyOf);
  }

  private columns(): string {
    const { dialect } = this.session;
    return `id, ${KEY.join()}, ca_label, status, reason, pem,
      ${dialect.timeText('expiry')} AS expires, ${dialect.timeText('revoked_at')} AS revoked`;
  }

  private hasHex(column: string, hex: string): Condition {
    return condition(`${column} = ?`, this.session.dialect.binary(encodeHex(hex)));
  }

  private hasKey({ serial, aki }: CertificateKey): Condition {
    return allOf([
      this.hasHex('serial_number', serial),
      this.hasHex('authority_key_identifier', aki),
    ]);
  }

  private *conditionsOf(filter: CertificateFilter): Generator<Condition> {
    const { id, serial, aki, affiliation, expiry, revoked } = filter;
    if (id) yield condition('id = ?', id);
    if (serial) yield this.hasHex('serial_number', serial);
    if (aki) yield this.hasHex('authority_key_identifier', aki);
    if (affiliation) {
      const { sql, values } = inTree('affiliation', affiliation);
      const owner = `SELECT 1 FROM users WHERE users.id = certificates.id AND (${sql})`;
      yield condition(`EXISTS (${owner})`, ...values);
    }
    if (expiry) yield* this.within('expiry', expiry);
    if (revoked === false) yield IS_GOOD;
    if (revoked) yield* [IS_REVOKED, ...this.within('revoked_at', revoked)];
  }

  private *within(column: string, range: TimeRange): Generator<Condition> {
    const { dialect } = this.session;
    for (const [bound, operator] of Object.entries(BOUNDS)) {
      const time = range[bound as keyof TimeRange];
      const sql = `${dialect.instant(column)} ${operator} ${dialect.instant('?')}`;
      if (time) yield condition(sql, encodeTime(time));
    }
  }
}
