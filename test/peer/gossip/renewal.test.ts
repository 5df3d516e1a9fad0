import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { vacantAddress } from '../../support/live-network.js';
import { allAcquainted, PATIENTLY, startMeshNode } from '../../support/mesh.js';
import { createOrganization } from '../../support/organizations.js';

const org = createOrganization('Org1MSP');

test('peers greet each other, both ways, with a renewed TLS certificate', async () => {
  const address = await vacantAddress();
  const renewed = await startMeshNode(org, { bootstrap: [{ address }] });
  const { cert, key } = renewed.node.settings.peer.tls;
  const { certPem, keyPem } = org.tls();
  writeFileSync(cert.file, certPem);
  writeFileSync(key.file, keyPem);
  await expect.poll(() => renewed.logged('Loaded a renewed TLS'), PATIENTLY).toHaveLength(1);
  // Nobody else knows this one's address, so the renewed peer has to dial it.
  const dialled = await startMeshNode(org, { address });
  await allAcquainted(renewed, dialled);
  const dialler = await startMeshNode(org, { bootstrap: [renewed] });
  await allAcquainted(renewed, dialled, dialler);
  for (const node of [renewed, dialled, dialler]) {
    expect(node.logged('another TLS certificate')).toEqual([]);
  }
});
