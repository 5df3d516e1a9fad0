import type { VNode } from 'preact';
import { type KeyMatch, routes, type SearchResult } from '../../api.js';
import { Chain } from '../parts/chain.js';
import { Card, Page, Table } from '../parts/layout.js';
import { BlockLink, TransactionLink, TransactionTable, Verdict } from '../parts/ledger.js';
import { Await, Notice } from '../parts/states.js';
import { Key, Text, Value } from '../parts/text.js';
import { links } from '../route.js';
import { useLoad, useSession } from '../session.js';

const ACCESS = { read: 'read', write: 'written', delete: 'deleted' };

export function Search({ text, before }: { text: string; before?: number }): VNode {
  const { channel } = useSession();
  const loaded = useLoad<SearchResult>(routes.search(channel, text, before));
  return (
    <Page title="Search" above={<Text>{channel}</Text>}>
      <Await loaded={loaded}>{(result) => <Results text={text} result={result} />}</Await>
    </Page>
  );
}

function Results({ text, result }: { text: string; result: SearchResult }): VNode {
  const { channel } = useSession();
  const { block, transaction, keys, searched, truncated, next } = result;
  return (
    <>
      {block && (
        <Card title="Block">
          <Chain blocks={[block]} />
        </Card>
      )}
      {transaction && (
        <Card title="Transaction" actions={<BlockLink block={transaction.block} />}>
          <TransactionTable rows={[transaction]} />
        </Card>
      )}
      {keys.length > 0 && <Keys matches={keys} />}
      {!block && !transaction && keys.length === 0 && (
        <Notice title="Nothing found">
          “<Text max={100}>{text}</Text>” is not a block's number or hash, a transaction's whole ID,
          or part of a key{next !== undefined && ' in these blocks'}.
        </Notice>
      )}
      {searched && (
        <p class="footnote">
          Keys were sought in blocks {searched.from} to {searched.to}.{' '}
          {truncated && 'More matched there than are listed. '}
          {next !== undefined && (
            <a href={links.search(channel, text, next)}>Search older blocks</a>
          )}
        </p>
      )}
    </>
  );
}

function Keys({ matches }: { matches: readonly KeyMatch[] }): VNode {
  return (
    <Card title="Keys, newest first">
      <Table
        kind="matches"
        rows={matches}
        columns={{
          Key: ({ key, namespace, collection }) => (
            <>
              <Key bytes={key} />
              <p class="quiet">
                <Text max={200}>{collection ? `${namespace} / ${collection}` : namespace}</Text>
              </p>
            </>
          ),
          Value: ({ access, value }) =>
            value ? <Value bytes={value} isCompact /> : <span class="tag">{ACCESS[access]}</span>,
          Transaction: ({ transaction }) => (
            <>
              <TransactionLink to={transaction} />
              <p class="quiet">Block {transaction.block}</p>
            </>
          ),
          Outcome: ({ transaction }) => <Verdict code={transaction.code} />,
        }}
      />
    </Card>
  );
}
