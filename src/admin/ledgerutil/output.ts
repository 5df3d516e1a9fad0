// Fabric's `ledgerutil` leaves its results in a folder of JSON files, one entry to a line.
import { isUtf8 } from 'node:buffer';
import { appendFile, mkdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';

import { listFolder } from '../../ledger/storage/folders.js';
import { decodeAsGo, UNDECODABLE } from '../../wire/text.js';

/** Bytes are written as text. A member that is undefined is left out. */
export type Json =
  | string
  | Buffer
  | bigint
  | number
  | boolean
  | null
  | Json[]
  | { readonly [member: string]: Json | undefined };

const FLUSH_CHARACTERS = 1024 * 1024;

/** Results appear under their name only when they are whole, so an interrupted run can be repeated. */
export class ResultFolder {
  readonly path: string;
  readonly #draft: string;
  readonly #unwritten = new Map<string, string>();
  #characters = 0;

  private constructor(parent: string, name: string) {
    this.path = join(parent, name);
    this.#draft = join(parent, `.${name}.unfinished`);
  }

  /** `name` must be a plain file name. `command` goes into Fabric's words for a name that is taken. */
  static async fill<T>(
    { parent, name, command }: { parent: string; name: string; command: string },
    work: (folder: ResultFolder) => Promise<T>,
  ): Promise<T> {
    const folder = new ResultFolder(parent, name);
    if ((await listFolder(folder.path)).length > 0) {
      throw new Error(
        `${name} already exists in ${parent}. Choose a different location or remove the existing ` +
          `results. Aborting ${command}`,
      );
    }
    await rm(folder.#draft, { recursive: true, force: true });
    await mkdir(folder.#draft, { recursive: true });
    try {
      const result = await work(folder);
      await folder.#flush();
      await rename(folder.#draft, folder.path);
      return result;
    } finally {
      await rm(folder.#draft, { recursive: true, force: true });
    }
  }

  /** No file stays open, so there may be any number of them. */
  async append(file: string, text: string): Promise<void> {
    this.#unwritten.set(file, (this.#unwritten.get(file) ?? '') + text);
    this.#characters += text.length;
    if (this.#characters >= FLUSH_CHARACTERS) await this.#flush();
  }

  async #flush(): Promise<void> {
    for (const [file, text] of this.#unwritten) await appendFile(join(this.#draft, file), text);
    this.#unwritten.clear();
    this.#characters = 0;
  }
}

/** A file that holds one list, with some text before and after it. */
export class ListFile {
  count = 0;

  private constructor(
    private readonly folder: ResultFolder,
    private readonly file: string,
  ) {}

  static async begin(folder: ResultFolder, file: string, before = ''): Promise<ListFile> {
    await folder.append(file, `${before}[\n`);
    return new ListFile(folder, file);
  }

  add(entry: Json): Promise<void> {
    return this.folder.append(this.file, `${this.count++ > 0 ? ',\n' : ''}${goText(entry)}\n`);
  }

  end(after = ''): Promise<void> {
    return this.folder.append(this.file, `]\n${after}`);
  }
}

/** As Go's JSON encoder writes it. */
export function goText(value: Json): string {
  if (typeof value === 'string')
    return JSON.stringify(value).replace(/[<>&\u2028\u2029]/g, escaped);
  if (Buffer.isBuffer(value)) {
    const text = goText(decodeAsGo(value));
    return isUtf8(value) ? text : text.replaceAll(UNDECODABLE, escaped);
  }
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map(goText).join(',')}]`;
  const members = Object.entries(value).flatMap(([name, member]) =>
    member === undefined ? [] : `"${name}":${goText(member)}`,
  );
  return `{${members.join(',')}}`;
}

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
