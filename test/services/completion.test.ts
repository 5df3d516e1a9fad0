// Loads the scripts into real shells, which then ask the built program through its shims.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../support/folders.js';
import { launch, LEDGERD, succeed } from '../support/processes.js';

const LOAD = `'${process.execPath}' '${LEDGERD}' completion`;

/** Types each line and Tab into one interactive shell on a pseudo-terminal, and prints the results. */
const PRESS_TAB = String.raw`
zmodload zsh/zpty
zpty shell "$1"
zpty -w shell "$2"'; peer() { [[ $1 == __* ]] && { command peer "$@"; return; }; echo "<""<$*>>"; }; echo RE""ADY'
zpty -r shell seen '*READY*'
shift 2
for line; do
  zpty -w shell "$line"$'\t'
  zpty -r shell seen '*<<*>>*'
  print -r -- $seen
done
zpty -d shell`;

async function run(program: string, args: string[]) {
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
it.each([
  ['bash', 'bash --norc -i', `unset HISTFILE; source <(${LOAD} bash)`],
  ['zsh', 'zsh -fi', `autoload compinit; compinit -uD; source <(${LOAD} zsh)`],
])('%s completes each line, and offers no file in place of a command', async (_, shell, setUp) => {
  const cases = [...CASES, ['peer my', 'my']];
  const lines = cases.map(([line]) => line);
  const screen = await run('zsh', ['-fc', PRESS_TAB, 'zsh', shell, setUp, ...lines]);
  expect(screen.match(/(?<=<<).*(?=>>)/g)).toEqual(
    cases.map(([line, word]) => line.split(' ').slice(1).with(-1, word).join(' ')),
  );
});

it('fish completes each line, and offers no file in place of a command', async () => {
  const cases = [...CASES, ['osnadmin channel j', 'join'], ['peer my', '']];
  const lines = cases.map(([line]) => line);
  const script = `${LOAD} fish | source; for line in $argv; complete -C $line; echo ';'; end`;
  const offered = await run('fish', ['--no-config', '-c', script, ...lines]);
  const words = offered.replace(/\t.*/g, '').split(';').slice(0, -1);
  expect(words.map((word) => word.trim())).toEqual(cases.map(([, word]) => word));
});
