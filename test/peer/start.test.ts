import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { listChannels } from '../../src/admin/peer/channel.js';
import { peerSettings } from '../../src/peer/settings.js';
import { startPeer } from '../../src/peer/start.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { temporaryFolder } from '../support/folders.js';
import { createOrganization } from '../support/organizations.js';

const ANY_PORT = '127.0.0.1:0';

test('a call of a disabled system chaincode names the setting', async () => {
  const [org, home] = [createOrganization(), temporaryFolder()];
  const peer = {
    address: ANY_PORT,
    listenAddress: ANY_PORT,
    chaincodeListenAddress: ANY_PORT,
    localMspId: org.mspId,
    mspConfigPath: org.writeMspFolder(join(home, 'msp'), org.peer),
    fileSystemPath: 'data',
  };
  const settings = peerSettings(
    { peer, operations: { listenAddress: ANY_PORT }, chaincode: { system: { cscc: false } } },
    home,
  );
  const { address, stop } = await startPeer(settings, { logging: silentLogging, env: {} });
  onTestFinished(stop);
  await expect(listChannels({ signer: org.admin, peer: { address } })).rejects.toThrow(
    'enable chaincode.system.cscc',
  );
});
