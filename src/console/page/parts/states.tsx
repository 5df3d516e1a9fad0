// What stands in for content: while it loads, when there is none, and when it cannot be had.
import type { ComponentChildren, VNode } from 'preact';
import type { Some } from '../../api.js';
import { NOT_FOUND } from '../client.js';
import { number } from '../format.js';
import type { Loaded } from '../session.js';
import { useTitle } from './layout.js';
import { Text } from './text.js';

const FAILURES = new Map([
  [400, 'That cannot be looked up'],
  [403, 'This identity may not read that'],
  [NOT_FOUND, 'Not found'],
]);

export function Spinner(): VNode {
  return (
    <p class="loading" aria-busy="true">
      Loading…
    </p>
  );
}

interface NoticeProps {
  readonly title: string;
  /** It is all that the view shows. */
  readonly isPage?: boolean;
  readonly action?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Notice({ title, isPage, action, children }: NoticeProps): VNode {
  useTitle(isPage ? title : undefined);
  return (
    <div class={isPage ? 'notice alone' : 'notice'}>
      {isPage ? <h1>{title}</h1> : <h2>{title}</h2>}
      <p>{children}</p>
      {action}
    </div>
  );
}

interface AwaitProps<T> {
  readonly loaded: Loaded<T>;
  readonly children: (value: T) => ComponentChildren;
}

export function Await<T>({ loaded, children }: AwaitProps<T>): VNode {
  const { value, failure, reload } = loaded;
  if (value !== undefined) return <>{children(value)}</>;
  if (!failure) return <Spinner />;
  const retry = (
    <button type="button" onClick={reload}>
      Try again
    </button>
  );
  return (
    <div role="alert">
      <Notice title={FAILURES.get(failure.status) ?? 'That could not be loaded'} action={retry}>
        <Text>{failure.message}</Text>
      </Notice>
    </div>
  );
}

/** Owns up to what a list leaves out. */
export function Rest({ of }: { of: Some<unknown> }): VNode | null {
  if (of.total <= of.items.length) return null;
  return (
    <p class="note">
      These are the first {number(of.items.length)} of {number(of.total)}.
    </p>
  );
}
