// fabric-outcomes.json holds what a Fabric 2.5 peer answered in the conversation. To record it
// again, run this with FABRIC_BIN naming the folder of that peer's binary.
import { readFileSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cleanup } from '../../../src/runtime/cleanup.js';
import { converse, type Outcome } from './conversation.js';
import { startScene } from './scene.js';

const RECORD = new URL('fabric-outcomes.json', import.meta.url);
const fabric = process.env.FABRIC_BIN;
const recorded = JSON.parse(readFileSync(RECORD, 'utf8')) as Record<string, Outcome>;

/** After these, ledgerd gives the cause in its own words. */
const OWN_WORDS =
  /(?<=policy violation: |\[Admins\]: |\[old\]: |could not build chaincode: |unmarshalling \w+: |cannot unmarshal identit).*/s;

const cleanup = new Cleanup();
let outcomes: Record<string, Outcome>;

beforeAll(async () => {
  outcomes = await converse(await startScene(cleanup, { fabric }));
  if (fabric) writeFileSync(RECORD, JSON.stringify(outcomes));
});
afterAll(() => cleanup.run());

test('every step was recorded', () => {
  expect(Object.keys(outcomes)).toEqual(Object.keys(recorded));
});

test.for(Object.keys(recorded))('%s', (title) => {
  const { message: ours = '', ...outcome } = outcomes[title];
  const { message: theirs = '', ...expected } = recorded[title];
  const phrase = theirs.replace(OWN_WORDS, '');
  expect({ ...outcome, message: ours.slice(0, phrase.length) }).toEqual({
    ...expected,
    message: phrase,
  });
});
