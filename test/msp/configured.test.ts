import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfiguredMsp } from '../../src/msp/configured.js';
import { peerSettings } from '../../src/peer/settings.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { temporaryFolder } from '../support/folders.js';
import { createOrganization } from '../support/organizations.js';

test('looks for the key where the BCCSP section says', () => {
  const [org, home] = [createOrganization(), temporaryFolder()];
  const dir = org.writeMspFolder(join(home, 'msp'), org.peer);
  renameSync(join(dir, 'keystore'), join(home, 'keys'));
  const load = (KeyStore: string) => {
    const { peer } = peerSettings(
      { peer: { BCCSP: { SW: { FileKeyStore: { KeyStore } } } } },
      home,
    );
    return loadConfiguredMsp(dir, org.mspId, peer.BCCSP, silentLogger);
  };
  expect(() => load('')).toThrow('no private key');
  expect(load('keys').signer.serialized).toEqual(org.peer.serialized);
});
