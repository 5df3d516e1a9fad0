import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { loggingFromEnv } from '../../../src/runtime/logging/logging.js';
import { LogSpec } from '../../../src/runtime/logging/spec.js';
import { timeFormatter } from '../../../src/runtime/logging/time-layout.js';
import { capturedLogging } from '../../support/runtime.js';
import GO_TIMES from './go-times.json' with { type: 'json' };

beforeEach(() => {
  vi.stubEnv('TZ', 'UTC');
  vi.setSystemTime('2026-03-04T05:06:07.080Z');
});
afterEach(() => void vi.unstubAllEnvs().useRealTimers());

function logged(format: string, fields?: Record<string, unknown>) {
  const lines: string[] = [];
  const logging = loggingFromEnv(
    { FABRIC_LOGGING_FORMAT: format },
    { write: (it) => lines.push(it) },
  );
  (function commitBlock() {
    logging.logger('peer').error('Two words', fields);
  })();
  return lines.join('');
}

describe('a format', () => {
  it.each([
    [
      '%{color}%{time:2006-01-02 15:04:05.000 MST} [%{module}] %{shortfunc} -> %{level:.4s} %{id:03x}%{color:reset} %{message}',
      '\x1b[31m2026-03-04 05:06:07.080 UTC [peer] commitBlock -> ERRO 001\x1b[0m Two words',
    ],
    ['%{time} %{color:bold}%{id}', '2026-03-04T05:06:07.08Z \x1b[31;1m1'],
    ['%{level:-7s}|%{module:6s}|%{message:q}|%{id:3d}', 'ERROR  |  peer|"Two words"|  1'],
    ['%{pid} 100% %{message}!', '%{pid} 100% Two words!'],
    ['logfmt', 'level=error ts=1772600767.08 name=peer msg="Two words"'],
    ['JSON', '{"level":"error","ts":1772600767.08,"name":"peer","msg":"Two words"}'],
  ])('%s', (format, line) => {
    expect(logged(format)).toBe(`${line}\n`);
  });

  it("is followed by the entry's fields", () => {
    expect(logged('%{message}', { block: 7n, why: 'a b' })).toBe('Two words block=7 why="a b"\n');
  });

  it.each([
    ['%{color:pink}%{message}', 'invalid color option: pink'],
    ['%{id:s}', "not a number's format"],
    ['%{level:4}', "not a text's format"],
    ['yaml', 'give json, logfmt or a pattern'],
  ])('such as %s gives way to the default, with a warning', (format, reason) => {
    const [warning, entry] = logged(format).split('\n');
    expect(warning).toContain('WARN [settings] FABRIC_LOGGING_FORMAT has no effect');
    expect(warning).toContain(reason);
    expect(entry).toBe('2026-03-04 05:06:07.080 UTC ERROR [peer] Two words');
  });

  it.each(['logfmt', '%{message} %{message:q} %{message:.3s}'])(
    '%s keeps any text on one line',
    (format) => {
      const text = fc.string({ unit: fc.constantFrom(...'a "\\\n\r\x1b\0\x85\u2028\u202e') });
      fc.assert(
        fc.property(text, text, (message, value) => {
          const { logging, lines } = capturedLogging({ format });
          logging.logger('peer').info(message, { [value]: value });
          expect(lines.join('')).toMatch(/^[^\p{Cc}\u2028\u202e]+\n$/u);
        }),
        { seed: 1 },
      );
    },
  );
});

it.each(GO_TIMES.moments)('writes $time in $zone as Go does', ({ time, zone, texts }) => {
  vi.stubEnv('TZ', zone);
  expect(GO_TIMES.layouts.map((layout) => timeFormatter(layout)(new Date(time)))).toEqual(texts);
});

it.each([
  ['orderer.consensus.etcdraft=debug', 'orderer.consensus', 'debug'],
  ['orderer=warn:orderer.common.broadcast=debug', 'orderer.broadcast', 'debug'],
  ['orderer.common=error', 'orderer.cluster', 'error'],
  ['kvledger=debug:ledger=warn', 'ledger', 'warn'],
  ['kvledger=debug', 'peer', 'info'],
  ['gossip.comm=error', 'gossip.privdata', 'info'],
  ['orderer.common=error', 'orderer.consensus', 'info'],
])("reads Fabric's module names: %s puts %s at %s", (spec, module, level) => {
  expect(new LogSpec(spec).levelOf(module)).toBe(level);
});
