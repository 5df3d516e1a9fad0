import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeJsonText, parseJson } from '../../src/wire/json.js';
import { SAVED_FORMS } from '../support/saved-forms.js';

test.each([
  [' \n', 'the input is empty'],
  ['{\n  "a": 1,\n}', 'line 2, column 9: remove the last comma'],
  ['["a,]", ]', 'line 1, column 7: remove the last comma'],
  ['// saved\n{}', 'line 1, column 1: JSON has no comments'],
  ["{'a': 1}", 'column 2: text needs straight double quotes'],
  ['{"a": “b”}', 'column 7: text needs straight double quotes'],
  ['{"a":\nNaN}', 'line 2, column 1: a name or text needs double quotes'],
  ['{"a": "b}', 'column 7: a quote is not closed'],
  ['```json\n{}', 'column 1: this character cannot stand outside quotes'],
  ['{"a": 1\n "b": 2,}', "line 2, column 2: Expected ','"],
  ['{"a": "b\nc"}', 'line 1, column 9: Bad control character'],
  ['{"a": }', 'a value is missing'],
  ['[', 'it ends too soon'],
])('explains %j', (text, message) => {
  expect(() => parseJson(text)).toThrow(message);
});

test('never quotes the text', () => {
  const piece = fc.constantFrom(...'{ } [ ] , : " \\ 1 SECRET "SECRET"'.split(' '));
  const property = fc.property(fc.array(piece), (pieces) => {
    expect(() => parseJson(`${pieces.join('')}!`)).toThrow(/^invalid JSON(?!.*SEC)/s);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test.each(SAVED_FORMS)('decodes a file with %s', (_, save) => {
  expect(decodeJsonText(save('[\n"é"]'))).toBe('[\n"é"]');
});

test('refuses a legacy code page rather than change a letter', () => {
  expect(() => decodeJsonText(Buffer.from('[\n"é"]', 'latin1'))).toThrow(/line 2.*as UTF-8/);
  expect(decodeJsonText(Buffer.from('"\ufffd"'))).toBe('"\ufffd"');
});
