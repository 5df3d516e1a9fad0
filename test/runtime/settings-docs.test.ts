import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { PAGE, withSettingsTables } from '../../scripts/settings-tables.js';
import { CA_SCHEMA } from '../../src/ca/settings-schema.js';
import { ORDERER_SCHEMA } from '../../src/orderer/settings.js';
import { PEER_SCHEMA } from '../../src/peer/settings.js';
import { text } from '../../src/runtime/settings/types.js';

const page = readFileSync(PAGE, 'utf8');
const schemas = {
  'core.yaml': PEER_SCHEMA,
  'orderer.yaml': ORDERER_SCHEMA,
  'fabric-ca-server-config.yaml': CA_SCHEMA,
};

it('documents every setting as its schema has it', async () => {
  const remedy = 'docs/configuration.md is stale: run `node scripts/document-settings.js`';
  expect(page, remedy).toBe(await withSettingsTables(page, schemas));
});

it.each(Object.entries(schemas))('would notice a new setting in %s', async (name, schema) => {
  const grown = { ...schemas, [name]: { ...schema, new: { key: text('on', 'A new one.') } } };
  expect(await withSettingsTables(page, grown)).toMatch(/`new\.key` +\| `on` +\| A new one\./);
});
