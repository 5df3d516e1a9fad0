import { describe, expect, it } from 'vitest';
import type { CliContext } from '../../src/cli/context.js';
import { commandFirst, readCommandLine } from '../../src/cli/peer/arguments.js';
import { list, text, toggle } from '../../src/cli/peer/flags.js';

const flags = {
  name: text('', 'n'),
  hex: toggle('', 'x'),
  wait: toggle('', undefined, true),
  peer: list(''),
};
const read = (line: string) =>
  readCommandLine('peer x', { summary: '', flags }, line.split(' '), {} as CliContext);

describe("a command line, read as Fabric's peer reads it", () => {
  it.each([
    ['', { name: '', hex: false, wait: true, peer: [] }, []],
    ['--hex false', { hex: true }, ['false']],
    ['--hex true a', { hex: true }, ['true', 'a']],
    ['-x=1 --wait=F', { hex: true, wait: false }, []],
    ['--hex --hex=false', { hex: false }, []],
    ['-n -rc1', { name: '-rc1' }, []],
    ['--name --help', { name: '--help' }, []],
    ['-n a --name b -n 1e3', { name: '1e3' }, []],
    ['-xna=b', { hex: true, name: 'a=b' }, []],
    ['-n="a"', { name: '"a"' }, []],
    ['--name= a', { name: '' }, ['a']],
    ['--peer a --peer=b,c --peer a', { peer: ['a', 'b,c', 'a'] }, []],
    ['help - -- -x', { hex: false }, ['help', '-', '-x']],
  ])('%s', async (line, values, operands) => {
    expect(await read(line)).toMatchObject({ flags: values, operands, warnings: [] });
  });

  it.each([
    ['--constructor', 'unknown flag: --constructor'],
    ['--n a', 'unknown flag: --n'],
    ['-xq', 'unknown flag: -q'],
    ['-n', 'flag needs an argument: -n'],
    ['-x=maybe', '"--hex" flag: give true or false'],
  ])('refuses %s', async (line, phrase) => {
    await expect(read(line)).rejects.toThrow(phrase);
  });

  it('says that --logging-level has no effect', async () => {
    expect((await read('--logging-level debug'))?.warnings).toEqual([
      expect.stringContaining('FABRIC_LOGGING_SPEC'),
    ]);
  });

  it.each([
    ['-c one channel getinfo', 'channel -c one getinfo'],
    ['-n invoke query', 'query -n invoke'],
    ['--tls -cone --cafile=f fetch 0', 'fetch --tls -cone --cafile=f 0'],
    ['help channel list', 'channel list --help'],
    ['help', '--help'],
  ])('finds the subcommand in %s', (line, ordered) => {
    expect(commandFirst(line.split(' ')).join(' ')).toBe(ordered);
  });
});
