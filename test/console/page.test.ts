// The parts of the page that need no browser. The rest is in test/services/console.test.ts.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { indentJson, number, size } from '../../src/console/page/format.js';
import { links, parseRoute } from '../../src/console/page/route.js';

const RUNS = { seed: 1, numRuns: 200 };

describe('links', () => {
  it('carry any text there and back', () => {
    const text = fc.oneof(fc.string({ minLength: 1 }), fc.string({ unit: 'binary', minLength: 1 }));
    const property = fc.property(text, text, (channel, it) => {
      expect(parseRoute(links.search(channel, it, 0))).toEqual({
        channel,
        view: { name: 'search', text: it, before: 0 },
      });
      expect(parseRoute(links.transaction(channel, it))).toEqual({
        channel,
        view: { name: 'transaction', which: it },
      });
    });
    fc.assert(property, RUNS);
  });

  it.each(['#/c/blocks/-1', '#/c/blocks/1/x', '#/c/tx', '#/%', '#/c/else'])('refuse %s', (link) => {
    expect(parseRoute(link).view.name).toBe('unknown');
  });
});

describe('formats', () => {
  it('lay JSON out as JSON.stringify does', () => {
    const property = fc.property(fc.array(fc.jsonValue({ maxDepth: 5 })), (value) => {
      expect(indentJson(JSON.stringify(value))).toBe(JSON.stringify(value, null, 2));
    });
    fc.assert(property, RUNS);
  });

  it('leave alone what is not JSON, or is nested very deeply', () => {
    expect(indentJson('{"cut":"sho')).toBeUndefined();
    expect(indentJson('['.repeat(2000) + ']'.repeat(2000))).toBeUndefined();
  });

  it('round fractions, and never a count', () => {
    expect([1_234_567, 0.01666].map(number)).toEqual(['1,234,567', '0.0167']);
    expect([0, 1023, 1536, 2 ** 20].map(size)).toEqual(['0 B', '1,023 B', '1.5 KiB', '1 MiB']);
  });
});
