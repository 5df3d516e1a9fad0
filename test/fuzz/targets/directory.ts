// What a CA reads from its LDAP settings, and from a directory.
import { EventEmitter } from 'node:events';
import { EqualityFilter, FilterParser, MessageParser } from 'ldapts';
import { expect } from 'vitest';
import { withCheckedAnswers } from '../../../src/ca/ldap/answers.js';
import { userMaker } from '../../../src/ca/ldap/attributes.js';
import { filterFor } from '../../../src/ca/ldap/filter.js';
import { parseLocation } from '../../../src/ca/ldap/location.js';
import { ExpressionError } from '../../../src/ca/ldap/values.js';
import type { Target } from '../run.js';
import { ignore, text } from './shapes.js';

const DN = String.raw`cn=a\,b,ou=c,ou=d,dc=e`;
const convert = (value: string, dn: string) =>
  userMaker({ names: [], converters: [{ name: 'a', value }], maps: { m: [{ name: 'x', value }] } })(
    'a',
    { dn, values: new Map([['uid', ['x', 'y']]]) },
  );

function readAnswers(input: Buffer) {
  const destroy = (error: Error) => {
    throw error;
  };
  const socket = Object.assign(new EventEmitter(), { bytesRead: input.length, destroy });
  const stream = withCheckedAnswers(socket as never);
  socket.emit('data', input);
  const parser = new MessageParser().on('error', ignore);
  for (let message; (message = stream.read());) parser.read(message, new Map());
}

export const DIRECTORY: Record<string, Target> = {
  "an LDAP server's answers": {
    seeds: [
      '300c02010261070a010004000400',
      '30170201036412040164300d300b040161310604017804017930080201037303040175',
    ].map((hex) => Buffer.from(hex, 'hex')),
    parse: readAnswers,
    refusals: [Error],
  },
  'an LDAP converter': text(
    (source) => convert(source, DN),
    [
      'if(attr("uid", ":") =~ "^x.*" && !("c" in affiliation), map(DN, "m"), [DN] + 1)',
      '(0x1f << 2 | ~3) % 2.5 ** -1 >= 4 ? "a" : (1, true) == (2, \'b\') ?? 1',
    ],
    ExpressionError,
  ),
  'a DN': text((dn) => convert('affiliation', dn), [DN]),
  'an LDAP URL': text(parseLocation, ['ldaps://cn=a,dc=b:p%40@[::1]:636/dc=b'], Error),
  'a name in an LDAP filter': text(
    (value) =>
      expect(FilterParser.parseString(filterFor('(uid=%s)', value))).toEqual(
        new EqualityFilter({ attribute: 'uid', value }),
      ),
    [String.raw`a*)(b=\2a%s$&é`],
  ),
};
