import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, inProject, launchLedgerd, LEDGERD, succeed } from '../support/processes.js';
import { folderWith } from '../support/runtime.js';

const READY = /The network is ready/;
const dev = (cwd, ...flags) => launchLedgerd(['dev', '--port', '0', ...flags], { cwd });
const connectionIn = (cwd) =>
  JSON.parse(readFileSync(join(cwd, '.ledgerd/connection.json'), 'utf8'));

async function runClient(cwd, ...args) {
  const { stdout } = await succeed(
    process.execPath,
    [inProject('examples/client/dist/client.js'), ...args],
    { cwd },
  );
  return {
    id: /^Committed (\S+) in block/m.exec(stdout)[1],
    read: JSON.parse(/^Read back: (.*)/m.exec(stdout)[1]),
    all: JSON.parse(/^All assets: (.*)/m.exec(stdout)[1]).map(({ id }) => id),
  };
}

test('the example client commits and reads back, before and after kill -9', async () => {
  const cwd = folderWith();
  const first = dev(cwd);
  await first.waitFor(READY);
  const before = await runClient(cwd);
  expect(before.read).toEqual({ id: before.id, owner: 'Ada' });
  expect((await first.kill('SIGKILL')).stderr).toBe('');

  const second = dev(cwd);
  await second.waitFor(READY);
  const after = await runClient(cwd);
  expect(after.all.toSorted()).toEqual([before.id, after.id].toSorted());

  const { peer, orderer } = connectionIn(cwd);
  for (const { operations } of [peer, orderer]) {
    expect(await (await fetch(`${operations}/healthz`)).json()).toMatchObject({ status: 'OK' });
    expect(await (await fetch(`${operations}/metrics`)).text()).toContain(
      'ledger_blockchain_height{channel="mychannel"} 5',
    );
  }
  expect(await second.kill('SIGTERM')).toMatchObject({ code: 0, stderr: '' });
});

test('three organisations endorse together as soon as they are ready, also after kill -9', async () => {
  const cwd = folderWith();
  const first = dev(cwd, '--orgs', '3');
  await first.waitFor(READY);
  const before = await runClient(cwd);
  expect((await first.kill('SIGKILL')).stderr).toBe('');

  const refusal = await dev(cwd, '--orgs', '2').ended;
  expect([refusal.code, refusal.stderr]).toEqual([
    1,
    expect.stringMatching(/^Error: .*made with --orgs 3, not 2.*\n$/),
  ]);

  const second = dev(cwd);
  await second.waitFor(READY);
  const { organizations, ...connection } = connectionIn(cwd);
  expect(organizations.map(({ mspId }) => mspId)).toEqual(['Org1MSP', 'Org2MSP', 'Org3MSP']);
  writeFileSync(join(cwd, 'third.json'), JSON.stringify({ ...connection, ...organizations[2] }));
  const after = await runClient(cwd, 'third.json');
  expect(after.all.toSorted()).toEqual([before.id, after.id].toSorted());
  expect((await second.kill('SIGTERM')).code).toBe(0);
});

test.each(['0', '11', 'two'])('--orgs %s is refused', async (count) => {
  const { code, stderr } = await dev(folderWith(), '--orgs', count).ended;
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('--orgs must be a number from 1 to 10'),
  ]);
});

test('a first run that is killed half-way is completed by the next', async () => {
  const cwd = folderWith();
  const env = { FABRIC_LOGGING_SPEC: 'info' };
  for (const step of [
    /Beginning to serve/,
    /Serving a channel/,
    /Successfully installed/,
    /Endorsed a chaincode approval/,
    /Endorsed the commit/,
  ]) {
    const network = launchLedgerd(['dev', '--port', '0'], { cwd, env });
    await eventually(() => step.test(network.output.stderr) || READY.test(network.output.stdout));
    await network.kill();
  }
  await dev(cwd).waitFor(READY);
  expect((await runClient(cwd)).all).toHaveLength(1);
});

test('ledgerd.yaml shapes the network, the env file aims "peer" at it, and --reset starts afresh', async () => {
  const cwd = folderWith({ 'ledgerd.yaml': 'organizations: [Bank]\nchannels: [trade]\n' });
  const first = dev(cwd, '--data', "it's here");
  await first.waitFor(READY);
  const script = '. "./it\'s here/bank.env" && "$0" "$1" peer channel getinfo -c "$CHANNEL_NAME"';
  const { stdout } = await succeed('sh', ['-c', script, process.execPath, LEDGERD], { cwd });
  expect(stdout).toContain('"height":3');
  // While it runs, a second network may neither use its data nor reset it.
  for (const flags of [[], ['--reset']]) {
    const { code, stderr } = await dev(cwd, '--data', "it's here", ...flags).ended;
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^Error: .*another node.*\n$/)]);
  }
  await first.kill('SIGTERM');
  expect((await dev(cwd, './typo', '--data', "it's here", '--reset').ended).code).toBe(1);
  expect(readdirSync(join(cwd, "it's here"))).toContain('trade.block');

  writeFileSync(join(cwd, 'ledgerd.yaml'), 'organizations: [Shop]\n');
  await dev(cwd, '--data', "it's here", '--reset').waitFor(/ShopMSP/);
  expect(readdirSync(join(cwd, "it's here")).filter((name) => /bank|trade/.test(name))).toEqual([]);
});

test('an ephemeral network is found with no flags, and leaves nothing', async () => {
  const [cwd, TMPDIR] = [folderWith(), folderWith()];
  const network = launchLedgerd(['dev', '--port', '0', '--ephemeral'], { cwd, env: { TMPDIR } });
  await network.waitFor(READY);
  expect((await runClient(cwd)).all).toHaveLength(1);
  expect(await network.kill('SIGTERM')).toMatchObject({ code: 0, stderr: '' });
  expect([readdirSync(cwd), readdirSync(TMPDIR)]).toEqual([[], []]);
});
