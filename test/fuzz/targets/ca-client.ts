// What the CA's client reads from its command line, and from a CA.
import { readAffiliation } from '../../../src/ca/protocol/answers.js';
import { parseCaUrl } from '../../../src/ca/protocol/url.js';
import {
  parseAttributeRequests,
  parseAttributes,
  parseNames,
  splitCsv,
  timestamp,
} from '../../../src/cli/ca/client-values.js';
import type { Target } from '../run.js';
import { text } from './shapes.js';

export const CA_CLIENT: Record<string, Target> = {
  "a CA's URL": text(parseCaUrl, ['https://a:p%40@[::1]:7054/api/v1/', 'host:1'], Error),
  'attributes in a flag': text(
    (line) => parseAttributes(splitCsv(line)),
    ['"a=b,""c:ecert",d='],
    Error,
  ),
  'attribute requests': text((line) => parseAttributeRequests(splitCsv(line)), ['a,b:opt'], Error),
  'names in a flag': text((line) => parseNames(splitCsv(line)), ['C=US,"O=a, b"'], Error),
  'a time in a flag': text(
    (word) => timestamp('').read([word]),
    ['2030-01-31T09:00:00.5+01:00'],
    Error,
  ),
  "a CA's answer": {
    seeds: [
      '{"name":"a","affiliations":[{"identities":[{"id":"b","attrs":[{"name":"c"}],"max_enrollments":1}]}]}',
    ],
    parse: (input) => readAffiliation(JSON.parse(input.toString())),
    refusals: [Error, SyntaxError],
  },
};
