// Fabric offers clients no index of keys, so a search for one reads blocks, from the newest back.
import { HttpError } from '../../runtime/http.js';
import type { WholeBlock } from '../../wire/block.js';
import { sha256 } from '../../wire/bytes.js';
import { decodeReadWriteSet, type NamespaceReadWriteSet } from '../../wire/rwset.js';
import { type KeyMatch, MAX_SEARCH_BYTES, type SearchResult } from '../api.js';
import type { Chain } from '../chain.js';
import { blockSummary } from './block.js';
import { Entry } from './entry.js';
import { entryWithId } from './lookup.js';
import { bytesOf, clipped } from './values.js';

const MAX_SHOWN_BYTES = 1024;
/** A search ends with the block that brings it to this many, and lists no more of any one block. */
const ENOUGH_MATCHES = 100;
/** Every call reads its chaincode's definition, which would match every search for its name. */
const DEFINITION_NAMESPACES = ['_lifecycle', 'lscc'];

interface Sought {
  readonly text: string;
  readonly hash: Buffer;
}

type Touch = Omit<KeyMatch, 'transaction' | 'namespace'>;

export async function search(chain: Chain, text: string, before?: number): Promise<SearchResult> {
  if (text === '' || Buffer.byteLength(text) > MAX_SEARCH_BYTES)
    throw new HttpError(400, `search for 1 to ${MAX_SEARCH_BYTES} bytes of text`);
  const named = before === undefined ? await lookUp(chain, text.trim().toLowerCase()) : {};
  return { ...named, ...(await findKeys(chain, { text, hash: sha256(text) }, before)) };
}

async function lookUp(chain: Chain, text: string): Promise<Partial<SearchResult>> {
  const [, number] = /^#?(\d{1,15})$/.exec(text) ?? [];
  if (number === undefined && !/^[0-9a-f]{64}$/.test(text)) return {};
  const entry = number === undefined ? await ifFound(entryWithId(chain, text)) : undefined;
  if (entry) return { transaction: entry.summary() };
  const block = await ifFound(
    number ? chain.block(Number(number)) : chain.blockWithHash(Buffer.from(text, 'hex')),
  );
  return { block: block && blockSummary(block) };
}

async function ifFound<T>(lookup: Promise<T>): Promise<T | undefined> {
  try {
    return await lookup;
  } catch (error) {
    if (error instanceof HttpError && error.status === 404) return undefined;
    throw error;
  }
}

async function findKeys(chain: Chain, sought: Sought, before = Infinity): Promise<SearchResult> {
  const extent = await chain.extent();
  const { first } = extent;
  const height = Math.min(before, extent.height);
  const digest = (block: WholeBlock): KeyMatch[] => matchesIn(block, sought);
  const keys: KeyMatch[] = [];
  let truncated = false;
  let from = height;
  for await (const [number, matches] of chain.newestFirst({ first, height, digest })) {
    from = number;
    truncated = matches.length > ENOUGH_MATCHES;
    keys.push(...matches.slice(0, ENOUGH_MATCHES));
    if (keys.length >= ENOUGH_MATCHES) break;
  }
  const searched = from < height ? { from, to: height - 1 } : undefined;
  return { keys, searched, truncated, next: from > first ? from : undefined };
}

/** The last transaction's come first. It stops at one more than can be listed. */
function matchesIn(block: WholeBlock, sought: Sought): KeyMatch[] {
  const matches: KeyMatch[] = [];
  for (let index = block.data.data.length - 1; index >= 0; index--) {
    const entry = new Entry(block, index);
    const action = entry.action();
    let transaction: KeyMatch['transaction'] | undefined;
    for (const set of (action && entry.attempt(() => decodeReadWriteSet(action.results))) ?? []) {
      for (const touch of [publicTouches, privateTouches].flatMap((find) => find(set, sought))) {
        transaction ??= entry.summary();
        matches.push({ transaction, namespace: clipped(set.namespace), ...touch });
        if (matches.length > ENOUGH_MATCHES) return matches;
      }
    }
  }
  return matches;
}

function publicTouches({ namespace, rwset }: NamespaceReadWriteSet, { text }: Sought): Touch[] {
  const matching = <T extends { key: string }>(all: T[]): T[] =>
    all.filter(({ key }) => key.includes(text)).slice(0, ENOUGH_MATCHES + 1);
  const writes = matching(rwset.writes);
  const reads = DEFINITION_NAMESPACES.includes(namespace) ? [] : matching(rwset.reads);
  return [
    ...writes.map(({ key, isDelete, value }): Touch => {
      if (isDelete) return { key: shown(key), access: 'delete' };
      return { key: shown(key), access: 'write', value: bytesOf(value, MAX_SHOWN_BYTES) };
    }),
    ...reads
      .filter(({ key }) => !writes.some((write) => write.key === key))
      .map(({ key }): Touch => ({ key: shown(key), access: 'read' })),
  ];
}

/** Only the whole key finds its hash, so this tells nothing that the reader could not work out. */
function privateTouches({ collections }: NamespaceReadWriteSet, { text, hash }: Sought): Touch[] {
  return collections.flatMap(({ name, hashed }): Touch[] => {
    const write = hashed.hashedWrites.find(({ keyHash }) => keyHash.equals(hash));
    if (!write && !hashed.hashedReads.some(({ keyHash }) => keyHash.equals(hash))) return [];
    const change = write?.isDelete ? 'delete' : 'write';
    return [{ collection: clipped(name), key: shown(text), access: write ? change : 'read' }];
  });
}

function shown(key: string): KeyMatch['key'] {
  return bytesOf(Buffer.from(key), MAX_SHOWN_BYTES);
}
