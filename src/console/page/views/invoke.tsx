import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import {
  type ChaincodeDefinition,
  type InvokeRequest,
  type InvokeResult,
  routes,
  type TransactionDetail,
} from '../../api.js';
import { Failure, post } from '../client.js';
import { Card, Facts, Page } from '../parts/layout.js';
import { BlockLink, ShortId, VALID, Verdict } from '../parts/ledger.js';
import { Await, Notice, Spinner } from '../parts/states.js';
import { Text, Value } from '../parts/text.js';
import { links, type Place } from '../route.js';
import { useLoad, useSession } from '../session.js';
import { NoChaincode } from './chaincodes.js';
import { type Draft, isRepeatable, requestOf } from './draft.js';
import { InvokeForm } from './invoke-form.js';
import { Explanation } from './transaction.js';

const MAX_MESSAGE_CHARACTERS = 10_000;

type Outcome = 'pending' | InvokeResult | Failure;

export function Invoke({ chaincode, like }: { chaincode?: string; like?: Place }): VNode {
  const { channel, overview } = useSession();
  const loaded = useLoad<ChaincodeDefinition[]>(routes.chaincodes(channel));
  const names = loaded.value?.map(({ name }) => name) ?? [];
  if (overview.invokers.length === 0) {
    return (
      <Notice title="This console only reads" isPage>
        Chaincode can be invoked from the console of a network that <code>ledgerd dev</code> runs.
      </Notice>
    );
  }
  return (
    <Page title="Invoke" above={<Text>{channel}</Text>}>
      <Await loaded={loaded}>
        {() => {
          if (names.length === 0) return <NoChaincode />;
          return like ? (
            <Repeat {...{ names, like }} />
          ) : (
            <Bench names={names} given={{ chaincode }} />
          );
        }}
      </Await>
    </Page>
  );
}

function Repeat({ names, like }: { names: readonly string[]; like: Place }): VNode {
  const path = routes.transactionAt(useSession().channel, like.block, like.index);
  return (
    <Await loaded={useLoad<TransactionDetail>(path)}>
      {(earlier) => {
        const { chaincode, function: name, mspId } = earlier;
        const args = earlier.args.items.map(({ data }) => data);
        const given = isRepeatable(earlier) ? { chaincode, function: name, args, mspId } : {};
        return <Bench names={names} given={given} />;
      }}
    </Await>
  );
}

function Bench({ names, given }: { names: readonly string[]; given: Partial<Draft> }): VNode {
  const { channel, overview } = useSession();
  const oneOf = (all: readonly string[], wanted?: string): string =>
    all.find((it) => it === wanted) ?? all[0] ?? '';
  const [draft, setDraft] = useState<Draft>({
    chaincode: oneOf(names, given.chaincode),
    function: given.function ?? '',
    args: given.args ?? [],
    transient: [],
    mspId: oneOf(overview.invokers, given.mspId),
  });
  const [outcome, setOutcome] = useState<Outcome>();
  const send = (mode: InvokeRequest['mode']): void => {
    if (outcome === 'pending') return;
    setOutcome('pending');
    post<InvokeResult>(routes.invoke(channel), requestOf(draft, mode)).then(setOutcome, (error) =>
      setOutcome(Failure.of(error)),
    );
  };
  return (
    <div class="bench">
      <Card title="Call">
        <InvokeForm
          {...{ names, draft, send }}
          isBusy={outcome === 'pending'}
          change={(changes) => setDraft((old) => ({ ...old, ...changes }))}
        />
      </Card>
      <div aria-live="polite">
        <Answer outcome={outcome} />
      </div>
    </div>
  );
}

function Answer({ outcome }: { outcome?: Outcome }): VNode {
  const { channel } = useSession();
  if (outcome === 'pending') return <Spinner />;
  if (!outcome) {
    return (
      <Notice title="The answer appears here">
        <strong>Submit</strong> has the call endorsed and ordered, and waits for its block.{' '}
        <strong>Evaluate</strong> asks one peer, and changes nothing.
      </Notice>
    );
  }
  if (outcome instanceof Failure) {
    return (
      <Card title="The call failed" tone="bad">
        <pre class="explanation">
          <Text max={MAX_MESSAGE_CHARACTERS} keepsLayout>
            {outcome.message}
          </Text>
        </pre>
      </Card>
    );
  }
  const { result, commit } = outcome;
  return (
    <>
      <Card
        title={commit ? 'Submitted' : 'Evaluated'}
        actions={commit && <Verdict code={commit.code} />}
      >
        <Facts
          of={{
            Result: <Value bytes={result} />,
            Transaction: commit && (
              <>
                <a href={links.transaction(channel, commit.id)}>
                  <ShortId of={commit.id} />
                </a>{' '}
                in <BlockLink block={commit.block} />
              </>
            ),
          }}
        />
      </Card>
      {commit && commit.code !== VALID && <Reason id={commit.id} />}
    </>
  );
}

function Reason({ id }: { id: string }): VNode {
  const loaded = useLoad<TransactionDetail>(routes.transaction(useSession().channel, id));
  return <Await loaded={loaded}>{(it) => <Explanation transaction={it} />}</Await>;
}
