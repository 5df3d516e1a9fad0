import { expect, test } from 'vitest';
import { startNativeNetwork } from '../support/native-network.js';

test('chaincode is built and run on the official Go shim, and writes and reads in batches', async () => {
  const { deploy, invoke, query, installEdited } = await startNativeNetwork(
    'golang',
    'go-chaincode',
  );
  await deploy();
  await invoke('write');
  expect(await query('read', 'key0', 'none', 'key2499')).toBe('0,,2499');

  await expect(installEdited('main.go', 'range keyCount', 'range total')).rejects.toThrow(
    /main\.go:\d+:\d+: undefined: total/,
  );
});
