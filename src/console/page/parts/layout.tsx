import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect } from 'preact/hooks';

export function useTitle(title: string | undefined): void {
  useLayoutEffect(() => {
    if (title) document.title = `${title} · ledgerd`;
  }, [title]);
}

interface PageProps {
  /** The page's own words, never the ledger's. */
  readonly title: string;
  readonly above?: ComponentChildren;
  readonly actions?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Page({ title, above, actions, children }: PageProps): VNode {
  useTitle(title);
  return (
    <>
      <div class="heading">
        <div>
          <p class="above">{above}</p>
          <h1>{title}</h1>
        </div>
        <div class="actions">{actions}</div>
      </div>
      {children}
    </>
  );
}

interface CardProps {
  readonly title: ComponentChildren;
  readonly actions?: ComponentChildren;
  readonly tone?: 'bad' | 'warn';
  readonly children: ComponentChildren;
}

export function Card({ title, actions, tone, children }: CardProps): VNode {
  return (
    <section class="card" data-tone={tone}>
      <div class="card-heading">
        <h2>{title}</h2>
        <div class="actions">{actions}</div>
      </div>
      {children}
    </section>
  );
}

/** A fact without a value is left out. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): VNode {
  const known = Object.entries(of).filter(([, value]) => value !== undefined && value !== false);
  return (
    <dl class="facts">
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

interface TableProps<T> {
  readonly rows: readonly T[];
  /** By heading. */
  readonly columns: Record<string, (row: T) => ComponentChildren>;
  /** A class that sets the widths of the columns. */
  readonly kind?: string;
}

/** On a narrow screen each row is stacked, and its cells are labelled by `data-label`. */
export function Table<T>({ rows, columns, kind }: TableProps<T>): VNode | null {
  if (rows.length === 0) return null;
  return (
    <table class={kind}>
      <thead>
        <tr>
          {Object.keys(columns).map((heading) => (
            <th scope="col">{heading}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr>
            {Object.entries(columns).map(([heading, cell]) => (
              <td data-label={heading}>
                <div>{cell(row)}</div>
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
