import { expect, test } from 'vitest';
import { CHANNEL, Network } from '../support/network.js';
import { inProject, launch, succeed } from '../support/processes.js';

test('chaincode on the official Go shim writes and reads in batches', async () => {
  const network = await Network.start({ orgs: [1] });
  const [peer] = network.peers;
  const program = network.path('chaincode');
  await succeed('go', ['build', '-buildvcs=false', '-o', program, '.'], {
    cwd: inProject('test/services/go-chaincode'),
    env: process.env,
  });
  const { id, address } = await network.deployService('batches');
  await launch(program, [id, address]).waitFor(/listening/);

  const call = (...Args) => ['-C', CHANNEL, '-n', 'batches', '-c', JSON.stringify({ Args })];
  await network.peer(
    peer,
    'chaincode',
    'invoke',
    ...call('write'),
    '--waitForEvent',
    ...network.ordererFlags(peer),
  );
  const { stdout } = await network.peer(
    peer,
    'chaincode',
    'query',
    ...call('read', 'key0', 'none', 'key2499'),
  );
  expect(stdout).toBe('0,,2499\n');
});
