import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { INSPECTOR, NODE_PATH, untilGone } from '../support/native-chaincode.js';
import { CHANNEL, Network } from '../support/network.js';
import { folderWith } from '../support/runtime.js';

test('native chaincode does not outlive a killed peer, and comes back from its build', async () => {
  const peerEnv = {
    NODE_PATH,
    CORE_CHAINCODE_NATIVE_ENABLED: 'true',
    CORE_CHAINCODE_NATIVE_PROPAGATEENVIRONMENT: '[NODE_PATH]',
  };
  const network = await Network.start({ orgs: [1], peerEnv });
  const [peer] = network.peers;
  await network.package('cc', 'node', folderWith(INSPECTOR));
  await network.deploy('cc');
  const query = ['chaincode', 'query', '-C', CHANNEL, '-n', 'cc', '-c', '{"Args":["describe"]}'];
  const inspect = async () => JSON.parse((await network.peer(peer, ...query)).stdout);

  const { pid, stray } = await inspect();
  await peer.process.kill('SIGKILL');
  await Promise.all([untilGone(pid), untilGone(stray)]);

  await network.startNode(peer);
  expect((await inspect()).pid).not.toBe(pid);
  expect(peer.process.output.stderr).not.toContain('Building');
  expect(readdirSync(network.path('data/peer0.org1/native/work'))).toHaveLength(1);
  await peer.process.kill('SIGTERM');
});
