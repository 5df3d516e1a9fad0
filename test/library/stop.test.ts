// In a process of its own, where anything that is left open shows.
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inProject, launch } from '../support/processes.js';
import { folderWith } from '../support/runtime.js';

const SCRIPT = `
  import { setTimeout as sleep } from 'node:timers/promises';
  import { connect } from '@hyperledger/fabric-gateway';
  import { Contract } from 'fabric-contract-api';
  import { startNetwork } from 'ledgerd';

  const events = ['uncaughtException', 'unhandledRejection', 'SIGINT', 'SIGTERM'];
  const traces = () => JSON.stringify([process.env, events.map((it) => process.listenerCount(it))]);
  const before = traces();
  class Store extends Contract {
    async put({ stub }) { await stub.putState('key', Buffer.from('value')); }
  }

  const network = await startNetwork({ organizations: 2, consensus: 'raft' });
  await Promise.all([network.deploy(Store), network.deploy('examples/contract', { name: 'assets' })]);
  const channel = connect(network.gatewayOptions()).getNetwork(network.channel);
  await channel.getContract('Store').submitTransaction('put');
  await channel.getContract('assets').submitTransaction('create', 'a1', 'Ada');

  // Left as a failing test leaves them: a stream open, and deployments under way.
  const blocks = await channel.getBlockEvents({ startBlock: 0n });
  await blocks[Symbol.asyncIterator]().next();
  const late = [Store, 'examples/contract'].map((code, at) =>
    network.deploy(code, { name: 'late' + at }).catch((error) => error.message),
  );
  await Promise.all([network.stop(), network.stop()]);

  const refusals = await Promise.all([...late, network.explain('ab').catch((it) => it.message)]);
  // A handle that is closed is still listed until the event loop has turned.
  const handles = () => process.getActiveResourcesInfo().filter((it) => it !== 'PipeWrap');
  for (let turn = 0; turn < 100 && handles().length > 0; turn++) await sleep(5);
  const open = handles();
  console.log(JSON.stringify({ refusals, open, isUntouched: traces() === before }));
`;

test('a stopped network leaves no handle, file, listener or output', async () => {
  const TMPDIR = folderWith();
  const args = ['--input-type=module', '--eval', SCRIPT];
  const options = { cwd: inProject('.'), env: { TMPDIR } };
  const { code, stdout, stderr } = await launch(process.execPath, args, options).ended;

  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(JSON.parse(stdout)).toEqual({
    refusals: Array(3).fill('the network has been stopped'),
    open: [],
    isUntouched: true,
  });
  expect(readdirSync(TMPDIR)).toEqual([]);
});
