// Rewrites the tables in docs/configuration.md from the schemas of the program, built afresh.
import { readFileSync, writeFileSync } from 'node:fs';
import { PAGE, withSettingsTables } from './settings-tables.js';
import { run } from './steps.js';

run('scripts/build.js');
const { PEER_SCHEMA } = await import('../dist/peer/settings.js');
const { ORDERER_SCHEMA } = await import('../dist/orderer/settings.js');
const { CA_SCHEMA } = await import('../dist/ca/settings-schema.js');
const schemas = {
  'core.yaml': PEER_SCHEMA,
  'orderer.yaml': ORDERER_SCHEMA,
  'fabric-ca-server-config.yaml': CA_SCHEMA,
};
writeFileSync(PAGE, await withSettingsTables(readFileSync(PAGE, 'utf8'), schemas));
