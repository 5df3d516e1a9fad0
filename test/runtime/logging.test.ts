import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { loggingFromEnv } from '../../src/runtime/logging/logging.js';
import { LogSpec } from '../../src/runtime/logging/spec.js';
import { capturedLogging } from '../support/runtime.js';

describe('logging specs', () => {
  it.each([
    ['', 'info'],
    ['WARNING', 'warn'],
    ['info:chaincode=debug', 'chaincode=debug:info'],
    ['z,a.b=CRITICAL:notice:debug', 'a.b=error:z=error:debug'],
  ])('normalises %j to %j', (spec, normal) => {
    expect(String(new LogSpec(spec))).toBe(normal);
  });

  it.each([
    ['loud', "bad segment 'loud'"],
    ['a=', "bad segment 'a='"],
    ['a=info=warn', 'bad segment'],
    ['=info', 'no logger specified'],
    ['a..b=info', "bad logger name 'a..b'"],
  ])('refuses %j', (spec, reason) => {
    expect(() => new LogSpec(spec)).toThrow(reason);
  });

  it('inherits by dotted name, except from a name that ends in a dot', () => {
    const spec = new LogSpec('peer=debug:peer.commit.=error:warn');
    const modules = ['peer', 'peer.gateway', 'peer.commit', 'peer.commit.mvcc', 'peers'];
    expect(modules.map((name) => spec.levelOf(name))).toEqual([
      'debug',
      'debug',
      'error',
      'debug',
      'warn',
    ]);
  });
});

describe('loggers', () => {
  it('follow a new spec, and keep the old one if the new is bad', () => {
    const { logging, lines } = capturedLogging();
    const logger = logging.logger('peer.commit').with({ channel: 'trade' });
    logger.debug('hidden');
    logging.setSpec('peer=debug');
    expect(() => logging.setSpec('fatal:nonsense')).toThrow('invalid logging specification');
    logger.debug('Block 100%d', {
      number: 7n,
      id: Buffer.from([171]),
      error: new Error('a b'),
      no: undefined,
    });
    expect(lines).toHaveLength(1);
    expect(lines[0]).toMatch(
      /^\d{4}-\d\d-\d\d [\d:.]{12} UTC DEBUG \[peer\.commit\] Block 100%d channel=trade number=7 id=ab error="a b"\n$/,
    );
    expect(logging.tally()).toMatchObject({ checked: { debug: 2 }, written: { debug: 1 } });
  });

  it('write JSON whose own keys no field can replace', () => {
    const { logging, lines } = capturedLogging({ format: 'json' });
    logging.logger('orderer').warn('Hello\u2028', { name: 'basic', size: 2n ** 64n - 1n });
    expect(JSON.parse(lines.join(''))).toEqual({
      level: 'warn',
      ts: expect.any(Number),
      name: 'orderer',
      msg: 'Hello\u2028',
      name_: 'basic',
      size: '18446744073709551615',
    });
  });

  it.each(['text', 'json'] as const)('keep any text on one %s line', (format) => {
    const text = fc.string({
      unit: fc.constantFrom(...'a "\\\n\r\x1b\0\x85\u2028\u202e', '\ud800'),
    });
    fc.assert(
      fc.property(text, text, (message, value) => {
        const { logging, lines } = capturedLogging({ format });
        logging.logger('peer').info(message, { value, [value]: [message] });
        expect(lines.join('')).toMatch(/^[^\p{Cc}\u2028\u202e]+\n$/u);
      }),
      { seed: 1 },
    );
  });

  it('name the variable of a bad spec', () => {
    expect(() => loggingFromEnv({ FABRIC_LOGGING_SPEC: 'loud' }, { write: () => 0 })).toThrow(
      /^FABRIC_LOGGING_SPEC: invalid logging specification 'loud'/,
    );
  });
});
