import { ConfigError } from './errors.js';

const MAX_NAME_CHARACTERS = 249;

/** Throws `ConfigError` unless the ID is legal. A legal ID is also safe as the name of a folder. */
export function validateChannelId(id: string): void {
  validateLength('channel ID', id);
  if (/^[a-z][a-z0-9.-]*$/.test(id)) return;
  throw new ConfigError(
    `'${printable(id)}' contains illegal characters: a channel ID starts with a lower-case letter ` +
      'and goes on with lower-case letters, digits, dots and hyphens',
  );
}

/** Checks the name of a group, value or policy in the configuration tree. */
export function validateConfigName(name: string): void {
  validateLength('config ID', name);
  if (name === '.' || name === '..') {
    throw new ConfigError(`name '${name}' for config ID is not allowed`);
  }
  if (/^[a-zA-Z0-9.-]+$/.test(name)) return;
  throw new ConfigError(
    `config ID '${printable(name)}' contains illegal characters: use letters, digits, dots and hyphens`,
  );
}

function validateLength(what: string, name: string): void {
  if (name === '') throw new ConfigError(`${what} illegal, cannot be empty`);
  if (name.length > MAX_NAME_CHARACTERS) {
    throw new ConfigError(`${what} illegal, cannot be longer than ${MAX_NAME_CHARACTERS}`);
  }
}

function printable(name: string): string {
  return JSON.stringify(name).slice(1, -1);
}
