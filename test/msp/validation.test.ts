import { expect, test } from 'vitest';
import { MspError } from '../../src/msp/identity.js';
import { createMsp } from '../../src/msp/create.js';
import { serialize } from '../support/certificates.js';
import { CASES, type Outcome, type Scenario } from './validation-cases.js';

function judge({ config, pem, version }: Scenario): { outcome: Outcome; reason: string } {
  let outcome: Outcome = 'bad config';
  try {
    const msp = createMsp(config, version);
    outcome = 'unreadable';
    const identity = msp.deserialize(serialize(pem));
    outcome = 'invalid';
    identity.validate();
    return { outcome: 'valid', reason: '' };
  } catch (error) {
    if (error instanceof MspError) return { outcome, reason: error.message };
    throw error;
  }
}

test.each(CASES)('%s: %s', (_, outcome, reason, scenario) => {
  expect(judge(scenario)).toEqual({ outcome, reason: expect.stringContaining(reason) });
});
