import { expect, test } from 'vitest';
import { startNativeNetwork } from '../support/native-network.js';

test('a TypeScript contract is compiled, run and called on the official Node shim', async () => {
  const { peer, deploy, invoke, query, installEdited } = await startNativeNetwork(
    'node',
    'node-chaincode',
  );
  await deploy();
  await invoke('increment', 'visits');
  expect(await query('read', 'visits')).toBe('1');
  await peer.process.waitFor(/chaincode\.native.*visits is 1 in Org1MSP/);

  await expect(installEdited('src/counter.ts', 'String(count)', 'String(total)')).rejects.toThrow(
    /counter\.ts\(6,\d+\): error TS2304: Cannot find name 'total'/,
  );
});
