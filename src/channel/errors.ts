import { MspError } from '../msp/identity.js';
import { PolicyError } from '../policy/policy.js';
import { DecodeError } from '../wire/errors.js';

/** A channel configuration, or an update to one, cannot be used. */
export class ConfigError extends Error {
  override name = 'ConfigError';
}

/**
 * The configuration needs a capability or a section that ledgerd lacks. Other nodes may well
 * accept it, so a node that meets it in a block must stop that channel, and only that one.
 */
export class UnsupportedConfigError extends ConfigError {
  override name = 'UnsupportedConfigError';
}

/** Runs one step and reports any bad input as a `ConfigError` that names the step. */
export function within<T>(step: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof UnsupportedConfigError) {
      throw new UnsupportedConfigError(`${step}: ${error.message}`);
    }
    const isBadInput =
      error instanceof ConfigError ||
      error instanceof DecodeError ||
      error instanceof MspError ||
      error instanceof PolicyError;
    throw isBadInput ? new ConfigError(`${step}: ${error.message}`) : error;
  }
}
