import { LEVELS } from './schema.js';
import { inTree } from './selection.js';
import type { Session } from './session.js';
import type { Affiliations } from './store.js';
import { storable, textOf } from './values.js';

/** The column `prekey` holds it. */
const parentOf = (name: string): string => name.slice(0, Math.max(name.lastIndexOf('.'), 0));

export class SqlAffiliations implements Affiliations {
  constructor(private readonly session: Session) {}

  async has(name: string): Promise<boolean> {
    const sql = 'SELECT name FROM affiliations WHERE name = ?';
    return (await this.session.read('GetAffiliation', sql, [name])).length > 0;
  }

  async add(name: string): Promise<boolean> {
    const added = await this.session.write(
      'InsertAffiliation',
      `INSERT INTO affiliations (name, prekey, level) VALUES (?, ?, ?)
        ON CONFLICT DO NOTHING RETURNING name`,
      [storable(name, 'An affiliation'), parentOf(name), LEVELS.affiliation],
    );
    return added.length > 0;
  }

  async tree(name: string): Promise<string[]> {
    const { sql, values } = inTree('name', name);
    const order = this.session.dialect.name === 'sqlite3' ? 'rowid' : 'name COLLATE "C"';
    const select = `SELECT name FROM affiliations WHERE ${sql} ORDER BY ${order}`;
    const rows = await this.session.read('GetAllAffiliations', select, values);
    return rows.map((row) => textOf(row.name));
  }

  async removeTree(name: string): Promise<void> {
    const { sql, values } = inTree('name', name);
    await this.session.write('DeleteAffiliation', `DELETE FROM affiliations WHERE ${sql}`, values);
  }

  async renameTree(from: string, to: string): Promise<boolean> {
    storable(to, 'An affiliation');
    const renamed = (name: string): string => to + name.slice(from.length);
    return this.session.atomically(async (session) => {
      const within = new SqlAffiliations(session);
      const [names, taken] = [await within.tree(from), new Set(await within.tree(to))];
      if (names.some((name) => taken.has(renamed(name)))) return false;
      for (const name of names)
        await session.write(
          'ModifyAffiliation',
          'UPDATE affiliations SET name = ?, prekey = ? WHERE name = ?',
          [renamed(name), parentOf(renamed(name)), name],
        );
      return true;
    });
  }
}
