// How the things that a ledger is made of look, wherever they appear.
import type { ComponentChildren, VNode } from 'preact';
import type { Party, TransactionSummary } from '../../api.js';
import { moment } from '../format.js';
import { links } from '../route.js';
import { useSession } from '../session.js';
import { Copy } from './controls.js';
import { Icon } from './icon.js';
import { Table } from './layout.js';
import { Text } from './text.js';

export const VALID = 'VALID';
const SHORT_ID_CHARACTERS = 10;
const NAME_CHARACTERS = 48;
const KINDS = new Map([
  ['CONFIG', 'Channel configuration'],
  ['ENDORSER_TRANSACTION', 'Unreadable call'],
  ['MALFORMED', 'Malformed transaction'],
]);

export function Badge({
  isGood,
  children,
}: {
  isGood: boolean;
  children: ComponentChildren;
}): VNode {
  return (
    <span class="badge" data-tone={isGood ? 'good' : 'bad'}>
      <Icon name={isGood ? 'check' : 'cross'} />
      <span>{children}</span>
    </span>
  );
}

export function Verdict({ code }: { code: string }): VNode {
  return <Badge isGood={code === VALID}>{code === VALID ? 'Valid' : code}</Badge>;
}

export function Time({ of }: { of?: string }): VNode {
  if (of === undefined) return <span class="quiet">no time</span>;
  return (
    <time dateTime={of} title={of}>
      {moment(of)}
    </time>
  );
}

export function Hash({ of, what }: { of: string; what: string }): VNode {
  if (!of) return <span class="quiet">none</span>;
  return (
    <span class="hash">
      <code>
        <Text>{of}</Text>
      </code>
      <Copy text={of} what={what} />
    </span>
  );
}

export function Who({ party }: { party: Party }): VNode {
  return (
    <span class="who">
      <Text max={200}>{party.name || 'An unreadable identity'}</Text>{' '}
      <span class="tag">
        <Text max={NAME_CHARACTERS}>{party.mspId || 'no MSP'}</Text>
      </span>
    </span>
  );
}

export function BlockLink({ block }: { block: number }): VNode {
  return <a href={links.block(useSession().channel, block)}>Block {block}</a>;
}

export function Call({ of }: { of: TransactionSummary }): VNode {
  if (!of.chaincode) return <span class="call">{KINDS.get(of.type) ?? of.type}</span>;
  return (
    <span class="call">
      <Text max={NAME_CHARACTERS}>{of.function || 'No function'}</Text>{' '}
      <span class="quiet">
        <Text max={NAME_CHARACTERS}>{of.chaincode}</Text>
      </span>
    </span>
  );
}

export function ShortId({ of }: { of: string }): VNode {
  return (
    <code class="short-id">
      <Text max={SHORT_ID_CHARACTERS}>{of || 'no ID'}</Text>
    </code>
  );
}

export function TransactionLink({ to }: { to: TransactionSummary }): VNode {
  return (
    <a href={links.place(useSession().channel, to)}>
      <ShortId of={to.id} />
    </a>
  );
}

export function TransactionTable({ rows }: { rows: readonly TransactionSummary[] }): VNode {
  return (
    <Table
      kind="transactions"
      rows={rows}
      columns={{
        Position: ({ index }) => index,
        Transaction: (row) => <TransactionLink to={row} />,
        Call: (row) => <Call of={row} />,
        Creator: ({ mspId }) => <Text max={NAME_CHARACTERS}>{mspId}</Text>,
        Outcome: ({ code }) => <Verdict code={code} />,
      }}
    />
  );
}
