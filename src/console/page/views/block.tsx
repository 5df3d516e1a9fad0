import type { VNode } from 'preact';
import { type BlockDetail, routes } from '../../api.js';
import { NOT_FOUND } from '../client.js';
import { count, number, size } from '../format.js';
import { Icon } from '../parts/icon.js';
import { Card, Facts, Page } from '../parts/layout.js';
import { BlockLink, Hash, Time, TransactionTable, Who } from '../parts/ledger.js';
import { Await, Notice, Rest } from '../parts/states.js';
import { Text } from '../parts/text.js';
import { links } from '../route.js';
import { useLoad, useSession } from '../session.js';

export function Block({ block }: { block: number }): VNode {
  const { channel, height } = useSession();
  const loaded = useLoad<BlockDetail>(routes.block(channel, block));
  const above = (
    <a href={links.activity(channel)}>
      <Text>{channel}</Text>
    </a>
  );
  const neighbours = (
    <>
      {block > 0 && block <= height && (
        <a class="button" href={links.block(channel, block - 1)} rel="prev">
          <Icon name="left" /> Previous
        </a>
      )}
      {block + 1 < height && (
        <a class="button" href={links.block(channel, block + 1)} rel="next">
          Next <Icon name="right" />
        </a>
      )}
    </>
  );
  return (
    <Page title={`Block ${block}`} above={above} actions={neighbours}>
      {block >= height && loaded.failure?.status === NOT_FOUND ? (
        <Notice title="There is no such block yet">
          The newest is <BlockLink block={height - 1} />. This one will appear here when it comes.
        </Notice>
      ) : (
        <Await loaded={loaded}>{(detail) => <Detail block={detail} />}</Await>
      )}
    </Page>
  );
}

function Detail({ block }: { block: BlockDetail }): VNode {
  const { transactions, invalid, signers } = block;
  const tally = count(transactions.total, 'transaction');
  return (
    <>
      <Card title="Header">
        <Facts
          of={{
            Time: <Time of={block.time} />,
            Size: size(block.size),
            Hash: <Hash of={block.hash} what="the hash" />,
            'Previous hash': <Hash of={block.previousHash} what="the previous hash" />,
            'Data hash': <Hash of={block.dataHash} what="the data hash" />,
            'Signed by': signers.length > 0 && signers.map((party) => <Who party={party} />),
          }}
        />
      </Card>
      <Card title={invalid > 0 ? `${tally}, ${number(invalid)} invalid` : tally}>
        <TransactionTable rows={transactions.items} />
        <Rest of={transactions} />
      </Card>
    </>
  );
}
