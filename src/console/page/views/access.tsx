// What a transaction read and wrote in one chaincode's namespace.
import type { ComponentChildren, VNode } from 'preact';
import {
  type Bytes,
  type CollectionAccess,
  MAX_SEARCH_BYTES,
  type NamespaceAccess,
  type Some,
  type Version,
} from '../../api.js';
import { Card, Table } from '../parts/layout.js';
import { Rest } from '../parts/states.js';
import { Code, Key, Text, Value } from '../parts/text.js';
import { links } from '../route.js';
import { useSession } from '../session.js';

const DELETED = <span class="tag">deleted</span>;

interface Props {
  readonly access: NamespaceAccess;
  readonly isApplied: boolean;
}

/** Every call reads its own definition, which is seldom what the user came for. */
export function isRoutine({ namespace, writes, collections }: NamespaceAccess): boolean {
  return namespace === '_lifecycle' && writes.total + collections.total === 0;
}

export function Access({ access, isApplied }: Props): VNode | null {
  const { namespace, reads, writes, ranges, policies, collections } = access;
  const lists = [reads, writes, ranges, policies, collections];
  if (lists.every(({ total }) => total === 0)) return null;
  const title = (
    <>
      State of <Text max={100}>{namespace}</Text>
    </>
  );
  const isDiscarded = !isApplied && writes.total + policies.total + collections.total > 0;
  const card = (
    <Card title={title} actions={isDiscarded && <span class="tag">writes not applied</span>}>
      <List
        of={reads}
        columns={{
          Read: ({ key }) => <KeyLink bytes={key} />,
          Version: ({ version }) => <WrittenBy version={version} />,
        }}
      />
      <List
        of={ranges}
        columns={{
          'Range from': ({ start }) => <Bound bytes={start} open="the first key" />,
          To: ({ end, exhausted }) => (
            <>
              <Bound bytes={end} open="the last key" />{' '}
              {!exhausted && <span class="tag">stopped early</span>}
            </>
          ),
        }}
      />
      <List
        of={writes}
        columns={{
          Written: ({ key }) => <KeyLink bytes={key} />,
          Value: ({ value }) => (value ? <Value bytes={value} /> : DELETED),
        }}
      />
      <List
        of={policies}
        columns={{
          'Policy set on': ({ key }) => <KeyLink bytes={key} />,
          Policy: ({ policy }) => (policy === undefined ? DELETED : <Code>{policy}</Code>),
        }}
      />
      {collections.items.map((collection) => (
        <Collection collection={collection} />
      ))}
      <Rest of={collections} />
    </Card>
  );
  if (!isRoutine(access)) return card;
  return (
    <details class="routine">
      <summary>Reads of the chaincode's definition</summary>
      {card}
    </details>
  );
}

function Collection({ collection }: { collection: CollectionAccess }): VNode {
  return (
    <>
      <h3>
        Private collection <Text max={100}>{collection.name}</Text>{' '}
        <span class="tag">hashes only</span>
      </h3>
      <List
        of={collection.reads}
        columns={{
          'Hash of key read': ({ keyHash }) => <Code>{keyHash}</Code>,
          Version: ({ version }) => <WrittenBy version={version} />,
        }}
      />
      <List
        of={collection.writes}
        columns={{
          'Hash of key written': ({ keyHash }) => <Code>{keyHash}</Code>,
          'Hash of value': ({ valueHash }) =>
            valueHash === undefined ? DELETED : <Code>{valueHash}</Code>,
        }}
      />
    </>
  );
}

interface ListProps<T> {
  readonly of: Some<T>;
  readonly columns: Record<string, (row: T) => ComponentChildren>;
}

function List<T>({ of, columns }: ListProps<T>): VNode {
  return (
    <>
      <Table kind="pairs" rows={of.items} columns={columns} />
      <Rest of={of} />
    </>
  );
}

/** Leads to the key's other reads and writes. */
function KeyLink({ bytes }: { bytes: Bytes }): VNode {
  const { channel } = useSession();
  const key = <Key bytes={bytes} />;
  const isSearchable =
    bytes.encoding === 'text' && bytes.size > 0 && bytes.size <= MAX_SEARCH_BYTES;
  return isSearchable ? <a href={links.search(channel, bytes.data)}>{key}</a> : key;
}

function Bound({ bytes, open }: { bytes: Bytes; open: string }): VNode {
  // A shim sends U+0001 for an open start, to leave composite keys out.
  const isOpen = bytes.size === 0 || bytes.data === '\u0001';
  return isOpen ? <span class="quiet">{open}</span> : <Key bytes={bytes} />;
}

function WrittenBy({ version }: { version?: Version }): VNode {
  const { channel } = useSession();
  if (!version) return <span class="quiet">did not exist</span>;
  const place = { block: Number(version.block), index: Number(version.index) };
  return (
    <a href={links.place(channel, place)}>
      Block {version.block}, position {version.index}
    </a>
  );
}
