// What Fabric lets into META-INF when it packages. Only lscc checks this at installation too.
import type { ArchiveFile } from './archive.js';
import { isMapping } from '../../runtime/yaml.js';
import { messageOf } from '../../wire/errors.js';
import { decodeText } from '../../wire/text.js';

const INDEX_FILE = /^META-INF\/statedb\/couchdb\/(?:collections\/[\w-]+\/)?indexes\/.*\.json/;

/** The file as it is to be packed, or an error that says what is wrong with it. */
export function checkedIndexFile(file: ArchiveFile): ArchiveFile {
  if (!INDEX_FILE.test(file.name)) {
    throw new Error(
      `metadata file path or name is not supported: ${file.name}. Indexes are .json files in ` +
        'META-INF/statedb/couchdb/indexes or META-INF/statedb/couchdb/collections/<name>/indexes',
    );
  }
  const { content, definition } = parse(file);
  const problem = definitionProblem(definition);
  if (problem !== undefined) {
    throw new Error(
      `Index metadata file [${file.name}] is not a valid index definition: ${problem}`,
    );
  }
  return { ...file, content };
}

/** The bytes stay as they are, and so does the package ID, unless Fabric could not read them. */
function parse({ name, content: given }: ArchiveFile): {
  content: Buffer;
  definition: Record<string, unknown>;
} {
  let reason = 'it is another kind of value';
  for (const content of [given, Buffer.from(decodeText(given))]) {
    try {
      const definition: unknown = JSON.parse(content.toString());
      if (isMapping(definition)) return { content, definition };
    } catch (error) {
      reason = messageOf(error);
    }
  }
  throw new Error(`Index metadata file [${name}] is not a valid JSON object: ${reason}`);
}

function definitionProblem(definition: Record<string, unknown>): string | undefined {
  const { index, ddoc = '', name = '', type = 'json', ...others } = definition;
  const [other] = Object.keys(others);
  if (other !== undefined) return unknownEntry(other, 'index, ddoc, name and type');
  if (typeof ddoc !== 'string') return 'Invalid entry, "ddoc" must be a string';
  if (typeof name !== 'string') return 'Invalid entry, "name" must be a string';
  if (type !== 'json') return 'Index type must be json';
  if (index === undefined) return 'Index definition must include a "fields" definition';
  return isMapping(index) ? indexProblem(index) : 'Invalid entry, "index" must be a JSON object';
}

function indexProblem({ fields = [], ...others }: Record<string, unknown>): string | undefined {
  const other = Object.keys(others).find((key) => key !== 'partial_filter_selector');
  if (other !== undefined) return unknownEntry(other, 'fields and partial_filter_selector');
  if (!Array.isArray(fields)) return 'Expecting a JSON array of fields';
  for (const direction of fields.filter(isMapping).flatMap((field) => Object.values(field))) {
    if (typeof direction !== 'string') {
      return 'Invalid field definition, fields must be in the form "fieldname":"sort"';
    }
    if (!/^(?:asc|desc)$/i.test(direction)) {
      return `Sort must be either "asc" or "desc".  "${direction}" was found.`;
    }
  }
  return undefined;
}

function unknownEntry(key: string, known: string): string {
  return `Invalid Entry.  Entry ${key} is not one of ${known}`;
}
