import { expect, test } from 'vitest';
import { startNativeNetwork } from '../support/native-network.js';

test('a contract is built with Maven, run and called on the official Java shim', async () => {
  const { peer, deploy, invoke, query, installEdited } = await startNativeNetwork(
    'java',
    'java-chaincode',
  );
  await deploy();
  await invoke('increment', 'visits');
  expect(await query('read', 'visits')).toBe('1');
  await peer.process.waitFor(/chaincode\.native.*visits is 1 in Org1MSP/);

  const file = 'src/main/java/counter/Counter.java';
  await expect(installEdited(file, 'toString(count)', 'toString(total)')).rejects.toThrow(
    /Counter\.java:\[15,\d+\] cannot find symbol/,
  );
});
