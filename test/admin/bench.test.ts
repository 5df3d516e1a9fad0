import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { Tally } from '../../src/admin/bench/tally.js';
import { progressOn } from '../../src/cli/bench/display.js';
import { ledgerd } from '../support/config-command.js';
import { temporaryFolder } from '../support/folders.js';
import { launchLedgerd } from '../support/processes.js';

test('measures a development network, and counts failures by their code', async () => {
  const cwd = temporaryFolder();
  const network = launchLedgerd(['dev', '--port', '0'], { cwd });
  await network.waitFor(/The network is ready/);
  const bench = (line: string, ...more: string[]) =>
    ledgerd(cwd, ['bench', ...line.split(' '), ...more]);

  const written = await bench('--count 9 --keyPrefix k --json');
  const report = JSON.parse(written.stdout);
  expect([written.code, report]).toMatchObject([0, { mode: 'submit', succeeded: 9, failed: 0 }]);
  expect(report.latencyMs.p50).toBeLessThanOrEqual(report.latencyMs.p99);

  // The trial call and the nine that were measured wrote k0 to k9.
  const { peer, user } = JSON.parse(readFileSync(join(cwd, '.ledgerd/connection.json'), 'utf8'));
  const read = await bench(
    '--evaluate --function read --arg k{n} --count 12 --channel mychannel --chaincode assets',
    ...['--peer', peer.address, '--cafile', peer.tlsRootCert],
    ...['--mspID', user.mspId, '--mspDir', user.msp],
  );
  expect(read.code).toBe(1);
  expect(read.stdout).toContain('9 succeeded and 3 failed');
  expect(read.stdout).toMatch(/3 at evaluate with UNKNOWN, such as .*asset k1\d does not exist/);

  expect(await bench('--evaluate --duration 50ms')).toMatchObject({ code: 0 });
  expect((await bench('--keyPrefix k')).stderr).toMatch(/first call failed.*k0 already exists/);
  await network.kill();
}, 60_000);

test.each([
  ['--count 1', 'start a network with "ledgerd dev"'],
  ['--count 0', '--count must be a number from 1'],
  ['--duration 10', '--duration must be a time such as 30s'],
  ['--count 1 --duration 1s', 'mutually exclusive'],
  ['--peer localhost:0', '--channel is needed'],
])('refuses %s', async (line, phrase) => {
  const { code, stderr } = await ledgerd(temporaryFolder(), ['bench', ...line.split(' ')]);
  expect([code, stderr]).toEqual([1, expect.stringContaining(phrase)]);
});

test.each([
  [true, '\r\x1b[K████████░░░░░░░░  50%  6 ok  0 failed  2/s\r\x1b[K'],
  [false, ' 50%  6 ok  0 failed  2/s\n'],
])('shows progress where isTTY is %s', (isTTY, shown) => {
  const stream = Object.assign(new PassThrough(), { isTTY });
  const progress = progressOn(stream, 'xterm', { count: 12 });
  progress.show({ ...new Tally().report(), seconds: 3, succeeded: 6, perSecond: 2 });
  progress.clear();
  expect(String(stream.read())).toBe(shown);
});
