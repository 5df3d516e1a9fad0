// What a CA reads from its LDAP settings, and from a directory.
import { EqualityFilter, FilterParser } from 'ldapts';
import { expect } from 'vitest';
import { userMaker } from '../../../src/ca/ldap/attributes.js';
import { filterFor } from '../../../src/ca/ldap/filter.js';
import { parseLocation } from '../../../src/ca/ldap/location.js';
import { ExpressionError } from '../../../src/ca/ldap/values.js';
import type { Target } from '../run.js';
import { text } from './shapes.js';

const DN = String.raw`cn=a\,b,ou=c,ou=d,dc=e`;
const convert = (value: string, dn: string) =>
  userMaker({ names: [], converters: [{ name: 'a', value }], maps: { m: [{ name: 'x', value }] } })(
    'a',
    { dn, values: new Map([['uid', ['x', 'y']]]) },
  );

export const DIRECTORY: Record<string, Target> = {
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
