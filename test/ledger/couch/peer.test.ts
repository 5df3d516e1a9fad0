import { join } from 'node:path';

import { expect, onTestFinished, test } from 'vitest';

import { joinChannel } from '../../../src/admin/peer/channel.js';
import { peerSettings } from '../../../src/peer/settings.js';
import { startPeer } from '../../../src/peer/start.js';
import { silentLogging } from '../../../src/runtime/logging/logger.js';
import { Block } from '../../../src/wire/pb/common.js';
import { createChannel } from '../../support/channel.js';
import { startCouch } from '../../support/couchdb.js';
import { temporaryFolder } from '../../support/folders.js';
import { createOrganization } from '../../support/organizations.js';

const ANY_PORT = '127.0.0.1:0';

test("a peer reports CouchDB's health and times, and stops while it is down", async () => {
  const [couch, org, home] = [await startCouch(), createOrganization(), temporaryFolder()];
  const settings = peerSettings(
    {
      peer: {
        address: ANY_PORT,
        listenAddress: ANY_PORT,
        chaincodeListenAddress: ANY_PORT,
        localMspId: org.mspId,
        mspConfigPath: org.writeMspFolder(join(home, 'msp'), org.peer),
        fileSystemPath: 'data',
      },
      ledger: { state: { stateDatabase: 'CouchDB', couchDBConfig: couch.settings } },
      metrics: { provider: 'prometheus' },
    },
    home,
  );
  const peer = await startPeer(settings, { logging: silentLogging, env: {} });
  onTestFinished(peer.stop);
  const get = (path: string) => fetch(`http://${peer.operationsAddress}/${path}`);
  expect((await get('healthz')).status).toBe(200);
  expect(await (await get('metrics')).text()).toContain(
    'couchdb_processing_time_count{database="",function_name="HealthCheck",result="200"} 1',
  );

  couch.intercept = () => 'refuse';
  expect(await (await get('healthz')).json()).toMatchObject({
    failed_checks: [{ component: 'couchdb', reason: expect.stringContaining('failed to connect') }],
  });
  couch.requests.length = 0;
  const genesis = Block.encode(createChannel({ orgs: [org] }).genesis);
  const joining = joinChannel({ signer: org.admin, peer: { address: peer.address } }, genesis);
  const refused = expect(joining).rejects.toThrow('cannot reach CouchDB');
  await expect.poll(() => couch.requests.length, { timeout: 20_000 }).toBeGreaterThan(1);
  await peer.stop();
  await refused;
});
