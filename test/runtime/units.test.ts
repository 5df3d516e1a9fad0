import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { joinAddress, splitAddress } from '../../src/runtime/address.js';
import { parseByteSize } from '../../src/runtime/settings/byte-size.js';
import { formatDuration, parseDuration } from '../../src/runtime/settings/duration.js';
import { parseYaml } from '../../src/runtime/yaml.js';

describe('durations', () => {
  it.each([
    ['0', 0],
    ['1m30s', 90_000],
    ['+.5s', 500],
    ['1.s', 1000],
    ['-1.5h', -5_400_000],
    ['1500µs', 1.5],
    ['1.001s', 1001],
    ['0.9ns', 0],
  ])('reads %s', (text, ms) => {
    expect(parseDuration(text)).toBe(ms);
  });

  it.each(['', '30', 's', '.s', '1d', '1s ', ' 1s', '1s2', '1e3s', '--1s', '3000000h'])(
    'refuses %j',
    (text) => {
      expect(() => parseDuration(text)).toThrow('invalid duration');
    },
  );

  it('writes them as Go does, and reads them back', () => {
    expect([0, 0.5, 500, 1500, 90_000, 3_600_000].map(formatDuration)).toEqual([
      '0s',
      '500µs',
      '500ms',
      '1.5s',
      '1m30s',
      '1h0m0s',
    ]);
    const roundTrips = (ms: number) => parseDuration(formatDuration(ms)) === ms;
    fc.assert(fc.property(fc.nat(), roundTrips), { seed: 1, numRuns: 5000 });
  });
});

it('reads sizes in powers of 1024', () => {
  expect([7, '7', '512 KB', '10mb', '1 g'].map(parseByteSize)).toEqual([
    7,
    7,
    2 ** 19,
    10 * 2 ** 20,
    2 ** 30,
  ]);
  for (const size of ['', '-1', '1.5 MB', '1 TB'])
    expect(() => parseByteSize(size)).toThrow('invalid size');
});

it('splits and joins addresses', () => {
  expect(splitAddress(':9443')).toEqual({ host: '', port: 9443 });
  expect(splitAddress(joinAddress('::1', 7051))).toEqual({ host: '::1', port: 7051 });
  for (const address of ['host', 'host:', 'host:65536', '::1:7051', 'http://host:80']) {
    expect(() => splitAddress(address)).toThrow('invalid address');
  }
});

describe('YAML', () => {
  const text = 'a: &a {on: yes, v: 1.10}\nb:\n  <<: *a\n  v: 007\n  none:\n';

  it('merges anchors, and reads yes and no', () => {
    expect(parseYaml(text, 'f')).toMatchObject({ b: { on: true, v: 7, none: null } });
  });

  it('can keep scalars as they were written', () => {
    expect(parseYaml(text, 'f', { scalarsAsText: true })).toEqual({
      a: { on: 'yes', v: '1.10' },
      b: { on: 'yes', v: '007', none: null },
    });
  });

  it('gives the place of an error without quoting the source', () => {
    expect(() => parseYaml('a: 1\npin: [secret\n', 'f')).toThrow(
      /^f is not valid YAML: [^\n]*line \d+, column \d+$/,
    );
    expect(() => parseYaml('a: *missing', 'f')).toThrow('f is not valid YAML');
  });

  it.each([
    ...['*hunter2', '|hunter2', '>hunter2', '!hunter2!x', '!hunter2!', '!<hunter2', ']hunter2'],
    ...['"\\Uhunter22"', '@hunter2', '"a"hunter2', '!!omap [hunter2: 1, hunter2: 2]', '| hunter2'],
  ])('says where the value %s is wrong, and quotes none of it', (value) => {
    const parse = () => parseYaml(`a: 1\npass: ${value}\n`, 'f');
    expect(parse).toThrow(/^f is not valid YAML: .*line 2/);
    expect(parse).not.toThrow(/hunter|@/);
  });

  it('refuses an alias bomb', () => {
    const levels = Array.from(
      { length: 9 },
      (_, i) => `k${i + 1}: &k${i + 1} [${Array(9).fill(`*k${i}`)}]`,
    );
    expect(() => parseYaml(['k0: &k0 x', ...levels].join('\n'), 'f')).toThrow('alias');
  });
});
