import { parseDocument, type ScalarTag } from 'yaml';
import { messageOf } from '../wire/errors.js';
import { readTextFile } from './files.js';

/** configtx.yaml files reuse their anchors freely; an alias bomb needs far more. */
const MAX_ALIAS_EXPANSIONS = 10_000;

export interface YamlOptions {
  /**
   * Keeps every scalar but null as the text that was written, for a reader that knows each field's
   * type: `1.10` and `007` stay as they are, and so does a name such as `no`.
   */
  readonly scalarsAsText?: boolean;
}

const WORD_BOOLEAN: ScalarTag = {
  tag: 'tag:yaml.org,2002:bool',
  default: true,
  test: /^(?:[Yy]es|YES|[Oo]n|ON|[Nn]o|NO|[Oo]ff|OFF)$/,
  resolve: (word) => /^(?:yes|on)$/i.test(word),
};

/**
 * Parses YAML or JSON as Fabric's files use it, with anchors, merge keys and `yes`/`no`. Mappings
 * are plain objects, and an empty document is null. `name` identifies the text in an error.
 */
export function parseYaml(text: string, name: string, options: YamlOptions = {}): unknown {
  const document = parseDocument(text, {
    merge: true,
    stringKeys: true,
    logLevel: 'error',
    ...(options.scalarsAsText
      ? { schema: 'failsafe', customTags: ['null'] }
      : { schema: 'core', customTags: [WORD_BOOLEAN] }),
  });
  try {
    const [error] = document.errors;
    if (error) throw error;
    return document.toJS({ maxAliasCount: MAX_ALIAS_EXPANSIONS });
  } catch (error) {
    // The lines after the first quote the source, which may hold secrets.
    const [reason = ''] = messageOf(error).split('\n');
    throw new Error(`${name} is not valid YAML: ${reason.replace(/:$/, '')}`, { cause: error });
  }
}

export function readYamlFile(path: string, options?: YamlOptions): unknown {
  return parseYaml(readTextFile(path, 'YAML'), path, options);
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
