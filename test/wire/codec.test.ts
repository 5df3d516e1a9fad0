import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compareUtf8 } from '../../src/wire/bytes.js';
import { DecodeError } from '../../src/wire/errors.js';
import { ChannelHeader, Envelope } from '../../src/wire/pb/common.js';
import { ConfigGroup } from '../../src/wire/pb/config.js';
import { CheckCommitReadinessResult } from '../../src/wire/pb/lifecycle.js';
import { ChaincodeInput } from '../../src/wire/pb/peer.js';
import { SignaturePolicy, SignaturePolicyEnvelope } from '../../src/wire/pb/policies.js';
import { decodeText } from '../../src/wire/text.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const seeded = { seed: 7, numRuns: 300 };

describe('decoding accepts what Go accepts', () => {
  test.each([
    ['a padded tag', '88 80 80 80 80 80 00 03', { type: 3 }],
    ['a padded length', '22 81 80 80 80 80 80 00 61', { channelId: 'a' }],
    ['a 64-bit value in a 32-bit field', '08 85 80 80 80 80 80 80 80 80 01', { type: 5 }],
    ['the largest uint64', '30 ff ff ff ff ff ff ff ff ff 01', { epoch: 2n ** 64n - 1n }],
    ['a known field of the wrong wire type', '0a 01 03', { type: 0 }],
    ['an unknown group', '7b 08 01 7c 08 02', { type: 2 }],
    ['a repeated scalar, of which the last counts', '08 01 08 02', { type: 2 }],
    ['a message in two parts', '1a 02 08 01 1a 02 10 02', { timestamp: { seconds: 1n, nanos: 2 } }],
    ['a byte-order mark in a string', '22 04 ef bb bf 61', { channelId: '\ufeffa' }],
    ['a genuine replacement character', '22 03 ef bf bd', { channelId: '\ufffd' }],
  ])('%s', (_, bytes, expected) => {
    expect(ChannelHeader.decode(hex(bytes))).toMatchObject(expected);
  });

  test.each([
    ['a varint beyond 64 bits', '30 ff ff ff ff ff ff ff ff ff 02'],
    ['field number 0', '00 00'],
    ['field number 2^29', '80 80 80 80 10 00'],
    ['wire type 7', '7f'],
    ['a stray end of group', '7c'],
    ['a group closed by another number', '7b 74'],
    ['a length past the end', '22 05 61'],
    ['a field that overruns its message', '1a 01 08 01'],
    ['an encoded surrogate', '22 03 ed a0 80'],
  ])('but not %s', (_, bytes) => {
    expect(() => ChannelHeader.decode(hex(bytes))).toThrow(DecodeError);
  });

  test('nesting to a depth of 10,000 and no deeper', () => {
    // Both recursive fields are number 2, as an envelope's signature is.
    const nested = (levels) => {
      let bytes = hex('08 00');
      for (let i = 0; i < levels; i++) bytes = Envelope.encode({ signature: bytes });
      return bytes;
    };
    let depth = 0;
    for (let { rule } = SignaturePolicyEnvelope.decode(nested(9999)); rule; depth++) {
      rule = rule.nOutOf?.rules[0];
    }
    expect(depth).toBe(5000);
    expect(() => SignaturePolicyEnvelope.decode(nested(10_000))).toThrow(/recursion depth/);
  });

  test('any bytes either decode or throw DecodeError', () => {
    const property = fc.property(fc.uint8Array({ max: 40, maxLength: 24 }), (bytes) => {
      try {
        const once = ConfigGroup.encode(ConfigGroup.decode(bytes));
        expect(ConfigGroup.encode(ConfigGroup.decode(once))).toEqual(once);
      } catch (error) {
        expect(error).toBeInstanceOf(DecodeError);
      }
    });
    fc.assert(property, seeded);
  });
});

test('a request has a limit on fields, and a transaction has none', () => {
  const emptyArguments = Buffer.alloc(2 * 250_001, hex('0a 00'));
  expect(() => ChaincodeInput.decodeRequest(emptyArguments)).toThrow('more than 250000 fields');
  expect(ChaincodeInput.decode(emptyArguments).args.length).toBe(250_001);
  const unknown = Buffer.alloc(2 * 250_001, hex('78 00'));
  expect(Envelope.decode(unknown).unknownFields.equals(unknown)).toBe(true);
});

describe('encoding', () => {
  test('leaves out zero values, except in a oneof or a map', () => {
    expect(ChannelHeader.encode({ type: 0, epoch: 0n, txId: '', extension: hex('') })).toEqual(
      hex(''),
    );
    expect(SignaturePolicy.encode({ signedBy: 0 })).toEqual(hex('08 00'));
    const approvals = new Map([['', false]]);
    expect(CheckCommitReadinessResult.encode({ approvals })).toEqual(hex('0a 04 0a 00 10 00'));
  });

  test('sorts maps by UTF-8, and keeps any key', () => {
    const keys = ['__proto__', 'a', '\uff5e', '\u{1f600}'];
    const decorations = new Map(keys.toReversed().map((key) => [key, hex('01')]));
    expect([...ChaincodeInput.create({ decorations }).decorations.keys()]).toEqual(keys);
  });

  test('writes unknown fields back', () => {
    const bytes = hex('0a 01 01 78 05');
    expect(Envelope.encode(Envelope.decode(bytes))).toEqual(bytes);
  });

  test('keeps every 64-bit value', () => {
    const values = [fc.bigInt(0n, 2n ** 64n - 1n), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)];
    const property = fc.property(...values, (epoch, seconds) => {
      const header = { epoch, timestamp: { seconds } };
      expect(ChannelHeader.create(header)).toMatchObject(header);
    });
    fc.assert(property, seeded);
  });
});

test('compareUtf8 orders text as its bytes are ordered', () => {
  const text = fc.string({ unit: 'binary', maxLength: 3 });
  const property = fc.property(text, text, (a, b) => {
    expect(Math.sign(compareUtf8(a, b))).toBe(Buffer.compare(Buffer.from(a), Buffer.from(b)));
  });
  fc.assert(property, seeded);
});

test.each([
  ['UTF-8 with a mark', Buffer.from('\ufeffa: é\r\nb')],
  ['UTF-16LE with a mark', Buffer.from('\ufeffa: é\r\nb', 'utf16le')],
  ['UTF-16BE with a mark', Buffer.from('\ufeffa: é\nb', 'utf16le').swap16()],
  ['UTF-16LE without one', Buffer.from('a: é\nb', 'utf16le')],
])('decodeText reads %s', (_, bytes) => {
  expect(decodeText(bytes)).toBe('a: é\nb');
});
