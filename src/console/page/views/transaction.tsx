import type { VNode } from 'preact';
import { type NamespaceAccess, routes, type TransactionDetail } from '../../api.js';
import { day, size } from '../format.js';
import { Icon } from '../parts/icon.js';
import { Card, Facts, Page, Table } from '../parts/layout.js';
import { BlockLink, Call, Hash, ShortId, Time, VALID, Verdict, Who } from '../parts/ledger.js';
import { Await, Rest } from '../parts/states.js';
import { Text, Value } from '../parts/text.js';
import { links, type Place } from '../route.js';
import { useLoad, useSession } from '../session.js';
import { Access, isRoutine } from './access.js';
import { isRepeatable } from './draft.js';

const MAX_EXPLANATION_CHARACTERS = 50_000;

interface Props {
  readonly transaction: TransactionDetail;
}

export function Transaction({ which }: { which: Place | string }): VNode {
  const { channel, overview } = useSession();
  const loaded = useLoad<TransactionDetail>(
    typeof which === 'string'
      ? routes.transaction(channel, which)
      : routes.transactionAt(channel, which.block, which.index),
  );
  const { value } = loaded;
  const above = (
    <>
      <a href={links.activity(channel)}>
        <Text>{channel}</Text>
      </a>
      {value && <BlockLink block={value.block} />}
    </>
  );
  const repeat = value && overview.invokers.length > 0 && isRepeatable(value) && (
    <a class="button" href={links.invokeLike(channel, value)}>
      <Icon name="play" /> Invoke again…
    </a>
  );
  return (
    <Page title="Transaction" above={above} actions={repeat}>
      <Await loaded={loaded}>{(transaction) => <Detail transaction={transaction} />}</Await>
    </Page>
  );
}

function Detail({ transaction }: Props): VNode {
  const { code, problem, namespaces } = transaction;
  const show = (access: NamespaceAccess): VNode => (
    <Access access={access} isApplied={code === VALID} />
  );
  return (
    <>
      {code !== VALID && <Explanation transaction={transaction} />}
      {problem && (
        <Card title="Part of it cannot be decoded" tone="warn">
          <p class="prose">
            <Text>{problem}</Text>
          </p>
        </Card>
      )}
      <Summary transaction={transaction} />
      {namespaces.items.filter((it) => !isRoutine(it)).map(show)}
      <Rest of={namespaces} />
      <Event transaction={transaction} />
      <Endorsers transaction={transaction} />
      {namespaces.items.filter(isRoutine).map(show)}
    </>
  );
}

export function Explanation({ transaction }: Props): VNode {
  const { channel } = useSession();
  const { explanation = 'The peer gives no reason beyond its code.', related, code } = transaction;
  return (
    <Card title="Why it failed" tone="bad" actions={<Verdict code={code} />}>
      <pre class="explanation">
        <Text max={MAX_EXPLANATION_CHARACTERS} keepsLayout>
          {explanation}
        </Text>
      </pre>
      {related.length > 0 && (
        <p class="note related">
          {related.map((id) => (
            <a href={links.transaction(channel, id)}>
              Open transaction <ShortId of={id} />
            </a>
          ))}
        </p>
      )}
    </Card>
  );
}

function Summary({ transaction }: Props): VNode {
  const { id, code, block, index, creator, args, response, type } = transaction;
  const { channel } = useSession();
  return (
    <Card title={<Call of={transaction} />} actions={code === VALID && <Verdict code={code} />}>
      <Facts
        of={{
          ID: <Hash of={id} what="the ID" />,
          Place: (
            <>
              <BlockLink block={block} />, position {index} · {size(transaction.size)}
            </>
          ),
          Time: <Time of={transaction.time} />,
          Creator: creator && <Who party={creator} />,
          Arguments: args.total > 0 && (
            <>
              <ol class="arguments">
                {args.items.map((bytes) => (
                  <li>
                    <Value bytes={bytes} />
                  </li>
                ))}
              </ol>
              <Rest of={args} />
            </>
          ),
          Status: response && (response.status !== 200 || response.message !== '') && (
            <Text>{`${response.status} ${response.message}`}</Text>
          ),
          Result: response && <Value bytes={response.payload} />,
          Content: type === 'CONFIG' && (
            <a href={links.channel(channel)}>See the channel's present configuration</a>
          ),
        }}
      />
    </Card>
  );
}

function Event({ transaction: { event, code } }: Props): VNode | null {
  if (!event) return null;
  return (
    <Card title="Event" actions={code !== VALID && <span class="tag">not emitted</span>}>
      <Facts of={{ Name: <Text>{event.name}</Text>, Payload: <Value bytes={event.payload} /> }} />
    </Card>
  );
}

function Endorsers({ transaction: { endorsers } }: Props): VNode | null {
  if (endorsers.total === 0) return null;
  return (
    <Card title="Endorsers">
      <Table
        rows={endorsers.items}
        columns={{
          Endorser: (party) => <Who party={party} />,
          Issuer: ({ certificate }) => <Text>{certificate?.issuer ?? ''}</Text>,
          'Valid until': ({ certificate }) => certificate && day(certificate.notAfter),
        }}
        kind="endorsers"
      />
      <Rest of={endorsers} />
    </Card>
  );
}
