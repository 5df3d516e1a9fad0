import { expect, it, onTestFinished, vi } from 'vitest';
import { joinChannel } from '../../src/admin/peer/channel.js';
import { dial } from '../../src/runtime/grpc/client.js';
import { Block, Status } from '../../src/wire/pb/common.js';
import { computeUpdate, groupAt, signUpdate } from '../support/channel.js';
import { startLiveNetwork } from '../support/live-network.js';
import { connect } from '../support/orderer.js';
import type { TestOrganization } from '../support/organizations.js';

it('admits the TLS clients of application organisations, while they are members', async () => {
  const network = await startLiveNetwork({ joined: false });
  onTestFinished(() => network.stop());
  const { config, genesis, orderer, ordererOrg, peers } = network;
  const [{ org: org1, endpoint, admin }, { org: org2 }] = peers;
  const admits = (org: TestOrganization) => {
    const { certPem: certificate, keyPem: key } = org.tls('client');
    const tls = { ...endpoint.tls, keyPair: { certificate, key } };
    return dial({ ...endpoint, tls, connectTimeoutMs: 30_000 }).then(
      (client) => (client.close(), true),
      () => false,
    );
  };

  expect(await admits(org2)).toBe(false);
  await joinChannel(admin, Block.encode(genesis));
  expect(await admits(org2)).toBe(true);
  expect(await admits(ordererOrg)).toBe(false);

  const removal = computeUpdate(config, (root) =>
    groupAt(root, 'Application').groups.delete(org2.mspId),
  );
  const { broadcast } = connect(orderer.address, {
    ...endpoint.tls,
    roots: [ordererOrg.tlsCa.certPem],
  });
  expect(await broadcast(signUpdate(removal, [org1.admin, org2.admin]))).toMatchObject([
    { status: Status.SUCCESS },
  ]);
  await vi.waitUntil(async () => !(await admits(org2)), { timeout: 30_000 });
  expect(await admits(org1)).toBe(true);
});
