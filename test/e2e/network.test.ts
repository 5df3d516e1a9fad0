import { expect, test } from 'vitest';
import { CHANNEL, Network } from '../support/network.js';
import { inProject, launch } from '../support/processes.js';

test(
  'two organisations run a contract under mutual TLS, and survive kill -9',
  { timeout: 180_000 },
  async () => {
    const network = await Network.start();
    const [first, second] = network.peers;
    const { id, address } = await network.deployService('assets');
    const shim = inProject('node_modules/fabric-shim/cli.js');
    const contract = launch(
      process.execPath,
      [shim, 'server', '--chaincode-id', id, '--chaincode-address', address],
      {
        cwd: inProject('examples/contract'),
      },
    );
    await contract.waitFor(/Bootstrap process completed/);

    const call = (...Args) => ['-C', CHANNEL, '-n', 'assets', '-c', JSON.stringify({ Args })];
    // Each peer was given only its own organisation's TLS CA, and learns the other from the channel.
    const invoke = (peers, ...args) =>
      network.peer(
        first,
        'chaincode',
        'invoke',
        ...call(...args),
        '--waitForEvent',
        ...network.ordererFlags(first),
        ...network.peerFlags(peers),
      );
    const owner = async () =>
      JSON.parse((await network.peer(second, 'chaincode', 'query', ...call('read', 'boat'))).stdout)
        .owner;

    await invoke(network.peers, 'create', 'boat', 'Ada');
    await expect(invoke([first], 'transfer', 'boat', 'Eve')).rejects.toThrow(
      /ENDORSEMENT_POLICY_FAILURE/,
    );
    await first.process.waitFor(/Invalid transaction, ENDORSEMENT_POLICY_FAILURE.*Org2MSP/);

    const nodes = [...network.orderers, ...network.peers];
    await Promise.all(nodes.map((node) => node.process.kill('SIGKILL')));
    await Promise.all(nodes.map((node) => network.startNode(node)));
    expect(await owner()).toBe('Ada');
    await invoke(network.peers, 'transfer', 'boat', 'Grace');
    expect(await owner()).toBe('Grace');

    const info = async (peer) =>
      (await network.peer(peer, 'channel', 'getinfo', '-c', CHANNEL)).stdout;
    expect(await info(first)).toBe(await info(second));
    const exits = await Promise.all(nodes.map((node) => node.process.kill('SIGTERM')));
    expect(exits.map(({ code }) => code)).toEqual([0, 0, 0]);
  },
);
