import { expect, test } from 'vitest';
import { routes } from '../../src/console/api.js';
import { launchLedgerd } from '../support/processes.js';
import { folderWith } from '../support/runtime.js';
import { clientOf } from './client.js';

const LINK = /http:\S+token=[\w-]+(?=\s)/;
const clientFor = async (program) => clientOf({ url: (await program.waitFor(LINK))[0] });

test.each([
  [[], 'Start one with "ledgerd dev"; or name a peer with --peer'],
  [['--port', '70000'], '--port must be a number from 0 to 65535'],
  [['--peer', '127.0.0.1:1'], '--mspID is needed'],
])('ledgerd console %j says what is wrong', async (args, advice) => {
  const { code, stderr } = await launchLedgerd(['console', ...args], { cwd: folderWith() }).ended;
  expect([code, stderr]).toEqual([1, expect.stringContaining(advice)]);
});

test('shows every channel of a dev network, and invokes only when it is found as one', async () => {
  const channels = [
    { name: 'first', organizations: ['Org1'] },
    { name: 'second', organizations: ['Org2'] },
  ];
  const description = { organizations: ['Org1', 'Org2'], channels };
  const cwd = folderWith({ 'ledgerd.yaml': JSON.stringify(description) });
  const dev = launchLedgerd(['dev', '--port', '0'], { cwd });
  const served = await clientFor(dev);
  const program = launchLedgerd(['console'], { cwd });
  const found = await clientFor(program);
  const call = { mode: 'submit', chaincode: 'assets', function: 'create' };
  for (const [at, client] of [served, found].entries()) {
    const { body } = await client.post(routes.invoke('second'), {
      ...call,
      args: [`a${at}`, 'Ada'],
    });
    expect(body).toMatchObject({ commit: { code: 'VALID' } });
    expect((await client.get(routes.transaction('second', body.commit.id))).mspId).toBe('Org2MSP');
    const overview = await client.get(routes.overview());
    expect(overview.channels.map(({ name, problem }) => problem ?? name)).toEqual([
      'first',
      'second',
    ]);
  }
  expect((await program.kill('SIGINT')).code).toBe(0);

  const plain = await clientFor(launchLedgerd(['console', '--mspID', 'Org1MSP'], { cwd }));
  expect((await plain.get(routes.overview())).invokers).toEqual([]);
  expect((await dev.kill('SIGINT')).code).toBe(0);
});
