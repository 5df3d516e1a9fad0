import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { main } from '../../src/cli/main.js';
import { temporaryFolder } from '../support/folders.js';
import { launch } from '../support/processes.js';

async function ledgerd(args: string[], cwd = temporaryFolder()) {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  const env = { FABRIC_CFG_PATH: join(cwd, 'absent') };
  const code = await main(args, { env, cwd, stdin, stdout, stderr });
  return { code, stdout: await text(stdout.end()), stderr: await text(stderr.end()) };
}

describe('ledgerd', () => {
  it.each([
    [[], 'Usage: ledgerd <command>'],
    [['-h'], 'Usage: ledgerd <command>'],
    [['--version'], 'ledgerd:\n Version: v'],
    [['peer', 'version'], 'peer:\n Version: v'],
    [['peer', 'help', 'channel'], 'Usage: peer channel <command>'],
    [['peer', 'lifecycle', '-C', 'c', 'chaincode', 'commit', '-h'], '--signature-policy'],
    [['help', 'peer', 'channel'], 'Usage: peer channel <command>'],
    [['peer', 'channel', '-o', 'host:7050', '--help'], 'Usage: peer channel <command>'],
    [['peer', 'version', '--help'], 'Usage: peer version'],
    [['orderer', 'version'], 'orderer:\n Version: v'],
    [['orderer', 'help', 'start'], 'Usage: orderer start'],
    [['orderer', '--help-long'], 'Usage: orderer <command>'],
    [['peer', 'completion', 'bash', '--no-descriptions'], '__completeNoDesc'],
    [['peer', 'node', 'start', '--help'], '--peer-chaincodedev'],
  ])('answers %j', async (args, phrase) => {
    expect(await ledgerd(args)).toEqual({
      code: 0,
      stdout: expect.stringContaining(phrase) as string,
      stderr: '',
    });
  });

  it.each(['version x', 'peer version --short', 'orderer version x'])(
    'warns of %s',
    async (line) => {
      const { code, stdout, stderr } = await ledgerd(line.split(' '));
      expect([code, stdout]).toEqual([0, expect.stringContaining(' Version: v')]);
      expect(stderr).toContain('these arguments have no effect');
    },
  );

  it('warns of false after a switch, but not of true', async () => {
    const list = (word: string) => ledgerd(['peer', 'channel', 'list', '--tls', word]);
    expect((await list('false')).stderr).toContain('have no effect: false. To turn a switch off');
    expect((await list('true')).stderr).not.toContain('have no effect');
  });

  it.each([
    ['constructor', 'unknown command "constructor" for "ledgerd". Use one of: dev, '],
    ['peer channel jion', 'unknown command "jion" for "peer channel"'],
    ['peer chanel', 'Did you mean channel?'],
    ['peer channel getinfo --channelid=c', 'unknown flag: --channelid. Did you mean --channelID?'],
    ['peer channel list -tls', 'unknown flag: -t. Did you mean --tls?'],
    ['peer channel list -q', 'unknown flag: -q\nRun "peer channel list --help"'],
    ['peer --bogus', 'unknown flag: --bogus'],
    ['orderer start now', 'unexpected "now"'],
    ['peer node start --peer-chaincodedev false', 'trailing args detected: false'],
    ['peer node start --peer-chaincodedev=yes', 'give true or false'],
    ['shims', 'Not enough non-option arguments'],
  ])('refuses %s', async (line, phrase) => {
    const { code, stdout, stderr } = await ledgerd(line.split(' '));
    expect([code, stdout]).toEqual([1, '']);
    expect(stderr).toMatch(/^Error: /);
    expect(stderr).toContain(phrase);
  });
});

describe('ledgerd shims', () => {
  it('writes executables that pass on arguments and exit codes, and rewrites its own', async () => {
    const dir = temporaryFolder();
    for (let run = 0; run < 2; run++)
      expect((await ledgerd(['shims', "it's here/bin"], dir)).code).toBe(0);
    const bin = join(dir, "it's here/bin");
    expect(readdirSync(bin).sort().join(' ')).toBe(
      'configtxgen configtxlator cryptogen discover fabric-ca-client fabric-ca-server idemixgen ledgerutil orderer osnadmin peer',
    );
    const { code, stderr } = await launch(join(bin, 'peer'), ['a $b']).ended;
    expect(code).toBe(1);
    expect(stderr).toContain('unknown command "a $b" for "peer"');
  });

  it('leaves another idemixgen in place', async () => {
    const bin = temporaryFolder();
    writeFileSync(join(bin, 'idemixgen'), 'theirs');
    expect((await ledgerd(['shims', bin])).stdout).toContain('cryptogen, configtxgen');
    expect(readFileSync(join(bin, 'idemixgen'), 'utf8')).toBe('theirs');
  });

  it("writes nothing where one of Fabric's own programs lies", async () => {
    const bin = join(temporaryFolder(), 'bin');
    mkdirSync(bin);
    writeFileSync(join(bin, 'configtxgen'), 'theirs');
    const { code, stderr } = await ledgerd(['shims', bin]);
    expect(code).toBe(1);
    expect(stderr).toContain('is not a ledgerd shim');
    expect(readdirSync(bin)).toEqual(['configtxgen']);
    expect(readFileSync(join(bin, 'configtxgen'), 'utf8')).toBe('theirs');
  });
});
