// Loads the scripts into real shells, which then ask the built program through its shims.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { temporaryFolder } from '../support/folders.js';
import { launch, LEDGERD, succeed } from '../support/processes.js';

const LOAD = `'${process.execPath}' '${LEDGERD}' completion`;

/** Types a line and Tab into an interactive shell on a pseudo-terminal, and prints the result. */
const PRESS_TAB = String.raw`
zmodload zsh/zpty
zpty shell "$1"
zpty -w shell "$2"'; peer() { [[ $1 == __* ]] && { command peer "$@"; return; }; echo "<<$*>>"; }; echo RE""ADY'
zpty -r shell seen '*READY*'
zpty -w shell "$3"$'\t'
zpty -r shell seen '*<<*>>*'
zpty -d shell
print -r -- $seen`;

type Completer = (line: string) => [program: string, args: string[]];

const pressTab =
  (shell: string, setUp: string): Completer =>
  (line) => ['zsh', ['-fc', PRESS_TAB, 'zsh', shell, setUp, line]];

async function run([program, args]: ReturnType<Completer>) {
  const cwd = temporaryFolder();
  await succeed(process.execPath, [LEDGERD, 'shims', 'bin'], { cwd });
  writeFileSync(join(cwd, 'mychannel.block'), '');
  const env = { PATH: `${join(cwd, 'bin')}:${process.env.PATH}`, HOME: cwd, TERM: 'xterm' };
  const { code, stdout, stderr } = await launch(program, args, { cwd, env }).ended;
  expect(code, stderr).toBe(0);
  return stdout;
}

const CASES = [
  ['peer life', 'lifecycle'],
  ['peer channel fetch -o host:7050 ne', 'newest'],
  ['peer channel join --block', '--blockpath'],
  ['peer channel join -b my', 'mychannel.block'],
  ['peer channel join --blockpath=my', '--blockpath=mychannel.block'],
  ['peer lifecycle chaincode package --lang=n', '--lang=node'],
];

// Bash would write its history as it is hung up on, while its folder is being removed.
describe.each([
  ['bash', pressTab('bash --norc -i', `unset HISTFILE; source <(${LOAD} bash)`)],
  ['zsh', pressTab('zsh -fi', `autoload compinit; compinit -uD; source <(${LOAD} zsh)`)],
])('%s', (_, completer) => {
  it.each(CASES)('completes "%s" to %s', async (line, word) => {
    const words = line.split(' ').slice(1).with(-1, word);
    expect(await run(completer(line))).toContain(`<<${words.join(' ')}>>`);
  });

  it('offers no file in place of a command', async () => {
    expect(await run(completer('peer my'))).toContain('<<my>>');
  });
});

describe('fish', () => {
  it.each([...CASES, ['osnadmin channel j', 'join'], ['peer my', '']])(
    'completes "%s" to %s',
    async (line, word) => {
      const script = `${LOAD} fish | source; complete -C $argv[1]`;
      const offered = await run(['fish', ['--no-config', '-c', script, line]]);
      expect(offered.replace(/\t.*/g, '').trim()).toBe(word);
    },
  );
});
