import type { VNode } from 'preact';
import type { BlockSummary } from '../../api.js';
import { count, number, size } from '../format.js';
import { links } from '../route.js';
import { useSession } from '../session.js';
import { Call, ShortId, Time, VALID, Verdict } from './ledger.js';

const MAX_LISTED = 4;

interface Props {
  readonly blocks: readonly BlockSummary[];
  /** Blocks from this number on arrived while the user was looking. */
  readonly freshFrom?: number;
}

/** Blocks on a line, each with its first transactions. */
export function Chain({ blocks, freshFrom = Infinity }: Props): VNode {
  return (
    <ol class="chain">
      {blocks.map((block) => (
        <Link key={block.number} block={block} isFresh={block.number >= freshFrom} />
      ))}
    </ol>
  );
}

function Link({ block, isFresh }: { block: BlockSummary; isFresh: boolean }): VNode {
  const { channel } = useSession();
  const listed = block.transactions.items.slice(0, MAX_LISTED);
  const unlisted = block.transactions.total - listed.length;
  const unlistedInvalid = block.invalid - listed.filter(({ code }) => code !== VALID).length;
  const href = links.block(channel, block.number);
  const kind = block.invalid > 0 ? 'invalid' : block.isConfig ? 'config' : 'valid';
  return (
    <li class={isFresh ? 'fresh' : undefined} data-kind={kind}>
      <div class="block">
        <a href={href}>Block {block.number}</a>
        <span class="quiet">
          <Time of={block.time} /> · {size(block.size)}
        </span>
      </div>
      <div class="entries">
        {listed.map((transaction) => (
          <a class="entry" href={links.place(channel, transaction)}>
            <Call of={transaction} /> <ShortId of={transaction.id} />{' '}
            <Verdict code={transaction.code} />
          </a>
        ))}
        {unlisted > 0 && (
          <a class="more" href={href}>
            {count(unlisted, 'more transaction')}
            {unlistedInvalid > 0 && `, ${number(unlistedInvalid)} invalid`}
          </a>
        )}
      </div>
    </li>
  );
}
