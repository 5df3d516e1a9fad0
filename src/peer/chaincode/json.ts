import { messageOf } from '../../wire/errors.js';
import { parseJson } from '../../wire/json.js';
import { decodeText, encodingWarning } from '../../wire/text.js';
import { PackageError } from './archive.js';

/**
 * A JSON object from a chaincode package, read as Go reads one into a struct: names match in any
 * case, and an absent or null field is its zero value.
 */
export class JsonFields {
  private readonly fields = new Map<string, unknown>();
  /** What is odd about the file, which could be read nonetheless. */
  readonly warning: string | undefined;

  constructor(
    private readonly file: string,
    bytes: Buffer,
  ) {
    const warning = encodingWarning(bytes);
    this.warning = warning && `${file}: ${warning}`;
    let value: unknown;
    try {
      value = parseJson(decodeText(bytes));
    } catch (error) {
      throw this.invalid(messageOf(error));
    }
    if (typeof value !== 'object' || Array.isArray(value)) throw this.invalid('expected an object');
    for (const [name, field] of Object.entries(value ?? {})) {
      if (field !== null) this.fields.set(name.toLowerCase(), field);
    }
  }

  get(name: string): unknown {
    return this.fields.get(name);
  }

  text(name: string): string {
    const value = this.get(name) ?? '';
    if (typeof value !== 'string') throw this.invalid(`"${name}" must be a string`);
    return value;
  }

  flag(name: string): boolean {
    const value = this.get(name) ?? false;
    if (typeof value !== 'boolean') throw this.invalid(`"${name}" must be true or false`);
    return value;
  }

  private invalid(reason: string): PackageError {
    return new PackageError(`could not unmarshal ${this.file} as json: ${reason}`);
  }
}
