// PouchDB is a second implementation of Mango. The generators avoid where it departs from CouchDB,
// and the last test shows the main such places.
import fc from 'fast-check';
import memory from 'pouchdb-adapter-memory';
import PouchCore from 'pouchdb-core';
import find from 'pouchdb-find';
import { expect, test } from 'vitest';
import { execute, indexOn, selects } from './in-memory.js';

const PouchDB = PouchCore.plugin(memory).plugin(find);

async function withPouch(state: [string, object][], use: (database) => Promise<void>) {
  const database = new PouchDB('oracle', { adapter: 'memory' });
  try {
    await database.bulkDocs(state.map(([_id, value]) => ({ _id, ...value })));
    await use(database);
  } finally {
    await database.destroy();
  }
}

async function keysFound(database, query: object): Promise<string[]> {
  const { docs } = await database.find({ ...structuredClone(query), limit: 1000 });
  return docs.map((document) => document._id);
}

const number = fc.constantFrom(-3, 0, 1, 2, 2.5, 4);
const word = fc.constantFrom('', '1', 'a', 'ab', 'b', 'ba');
const scalar = fc.oneof(number, word, fc.boolean());
const scalars = fc.array(scalar, { maxLength: 3 });
const value = fc.oneof(scalar, scalar, scalars, fc.record({ x: scalar }));
const operand = fc.oneof(value, fc.constant(null));
const item = fc.record({ x: scalar, y: scalar });
const members = {
  a: value,
  b: value,
  nested: fc.record({ c: value }),
  list: scalars,
  items: fc.array(item, { maxLength: 3 }),
};

const anyOf = (operators: string[], argument: fc.Arbitrary<unknown>) =>
  fc.tuple(fc.constantFrom(...operators), argument).map(([op, each]) => ({ [op]: each }));

const comparison = anyOf(['$eq', '$lt', '$lte', '$gt', '$gte'], operand);
/** Conditions that PouchDB fails for a missing field, as CouchDB does. */
const strict = fc.oneof(
  { arbitrary: comparison, weight: 4 },
  anyOf(['$in', '$nin'], fc.array(value, { maxLength: 4 })),
  anyOf(['$all'], fc.array(scalar, { minLength: 1, maxLength: 2 })),
  anyOf(['$exists'], fc.boolean()),
  anyOf(['$type'], fc.constantFrom('null', 'boolean', 'number', 'string', 'array', 'object')),
  anyOf(['$size'], fc.nat(3)),
  anyOf(['$mod'], fc.tuple(fc.constantFrom(2, 3), fc.nat(1))),
);
/** Conditions that PouchDB evaluates only outside `$or`, `$nor` and `$not`. */
const outermost = fc.oneof(
  anyOf(['$ne'], scalar),
  anyOf(['$regex'], fc.constantFrom('^a', 'a$', '^$', '[ab]{2}', '\\d|b')),
);
const simple = fc.oneof(
  { arbitrary: anyOf(['a', 'b', 'nested.c', 'list'], strict), weight: 4 },
  anyOf(['a', 'b', 'nested.c'], scalar),
  anyOf(['list'], anyOf(['$elemMatch', '$allMatch'], comparison)),
  anyOf(['items'], anyOf(['$elemMatch', '$allMatch'], fc.record({ x: comparison, y: comparison }))),
);
const several = fc.array(simple, { minLength: 1, maxLength: 3 });

function sampleState(record: fc.Arbitrary<object>): [string, object][] {
  return fc.sample(record, { seed: 1, numRuns: 40 }).map((each, n) => [`k${100 + n}`, each]);
}

async function expectAgreement(state: [string, object][], selectors: fc.Arbitrary<object>) {
  let telling = 0;
  await withPouch(state, (database) =>
    fc.assert(
      fc.asyncProperty(selectors, async (selector) => {
        const { found } = execute({ selector }, [], state);
        expect(found).toEqual(await keysFound(database, { selector }));
        if (found.length > 0 && found.length < state.length) telling++;
      }),
      { seed: 2, numRuns: 300 },
    ),
  );
  expect(telling).toBeGreaterThan(150);
}

test('selectors agree where fields may be missing', async () => {
  const selectors = fc.oneof(simple, anyOf(['$or'], several), fc.record({ a: strict, b: strict }));
  await expectAgreement(sampleState(fc.record(members, { requiredKeys: [] })), selectors);
});

test('negations and conjunctions agree where every field is present', async () => {
  const selectors = fc.oneof(
    anyOf(['$nor'], several),
    anyOf(['$not'], simple),
    anyOf(['a', 'nested.c'], outermost),
    fc.record({ $and: fc.tuple(anyOf(['a'], outermost), anyOf(['b'], strict)) }),
    fc.record({
      a: strict,
      $or: fc.array(anyOf(['b', 'list'], strict), { minLength: 1, maxLength: 3 }),
    }),
  );
  await expectAgreement(sampleState(fc.record(members)), selectors);
});

test('an index gives the same order', async () => {
  const state = sampleState(fc.record({ a: operand, b: operand }));
  const bound = anyOf(['$gt', '$gte', '$lt', '$lte'], scalar);
  await withPouch(state, async (database) => {
    await database.createIndex({ index: { fields: ['a'] } });
    await fc.assert(
      fc.asyncProperty(bound, fc.constantFrom('asc', 'desc'), async (a, direction) => {
        const query = { selector: { a }, sort: [{ a: direction }] };
        expect(execute(query, [indexOn(['a'])], state).found).toEqual(
          await keysFound(database, query),
        );
      }),
      { seed: 3, numRuns: 60 },
    );
  });
});

test.each<[string, object, object, boolean]>([
  ['collates strings', { a: { $lt: 'B' } }, { a: 'a' }, true],
  ['needs the field for $ne', { a: { $ne: 1 } }, {}, false],
  ['takes an array whole for $ne', { a: { $ne: [] } }, { a: [] }, false],
  ['needs the field for $not', { $not: { a: 1 } }, {}, false],
  ['finds null with $in', { a: { $in: [null] } }, { a: null }, true],
  ['finds nothing with an empty $all', { a: { $all: [] } }, { a: [] }, false],
  ['finds no gap inside a scalar', { 'a.b': { $exists: false } }, { a: 1 }, false],
])('CouchDB, unlike PouchDB, %s', async (_, selector, value, expected) => {
  expect(selects(selector, value)).toBe(expected);
  await withPouch([['key', value]], async (database) => {
    expect(await keysFound(database, { selector })).toHaveLength(expected ? 0 : 1);
  });
});
