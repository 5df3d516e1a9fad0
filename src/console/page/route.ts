// Where the user is, kept in the address's fragment so that every view can be linked to.
import { useEffect, useState } from 'preact/hooks';

export interface Place {
  readonly block: number;
  readonly index: number;
}

export type View =
  | { readonly name: 'activity'; readonly before?: number }
  | { readonly name: 'block'; readonly block: number }
  | { readonly name: 'transaction'; readonly which: Place | string }
  | { readonly name: 'search'; readonly text: string; readonly before?: number }
  | { readonly name: 'invoke'; readonly chaincode?: string; readonly like?: Place }
  | { readonly name: 'chaincodes' | 'channel' | 'unknown' };

export interface Route {
  /** Absent for the first channel. */
  readonly channel?: string;
  readonly view: View;
}

type Query = Record<string, string | number | undefined>;

function link(parts: (string | number)[], query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)]));
  return `#/${parts.map(encodeURIComponent).join('/')}${given.length > 0 ? `?${search}` : ''}`;
}

export const links = {
  activity: (channel: string, before?: number): string => link([channel], { before }),
  block: (channel: string, block: number): string => link([channel, 'blocks', block]),
  place: (channel: string, { block, index }: Place): string =>
    link([channel, 'blocks', block, index]),
  transaction: (channel: string, id: string): string => link([channel, 'tx', id]),
  search: (channel: string, q: string, before?: number): string =>
    link([channel, 'search'], { q, before }),
  chaincodes: (channel: string): string => link([channel, 'chaincode']),
  channel: (channel: string): string => link([channel, 'config']),
  invoke: (channel: string, chaincode?: string): string => link([channel, 'invoke'], { chaincode }),
  invokeLike: (channel: string, { block, index }: Place): string =>
    link([channel, 'invoke'], { block, index }),
};

export function useFragment(): string {
  const [fragment, setFragment] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setFragment(location.hash);
    follow();
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return fragment;
}

export function parseRoute(fragment: string): Route {
  const [, path = '', query] = /^#?([^?]*)\??(.*)$/s.exec(fragment) ?? [];
  try {
    const [channel, ...rest] = path.split('/').filter(Boolean).map(decodeURIComponent);
    return { channel, view: viewOf(rest, new URLSearchParams(query)) };
  } catch {
    return { view: { name: 'unknown' } };
  }
}

function viewOf([section, first, second]: string[], query: URLSearchParams): View {
  const before = numberOf(query.get('before'));
  switch (section) {
    case undefined:
      return { name: 'activity', before };
    case 'blocks': {
      const [block, which] = [numberOf(first), placeOf(first, second)];
      if (which) return { name: 'transaction', which };
      const isBlock = block !== undefined && second === undefined;
      return isBlock ? { name: 'block', block } : { name: 'unknown' };
    }
    case 'tx':
      return first ? { name: 'transaction', which: first } : { name: 'unknown' };
    case 'search':
      return { name: 'search', text: query.get('q') ?? '', before };
    case 'chaincode':
      return { name: 'chaincodes' };
    case 'config':
      return { name: 'channel' };
    case 'invoke': {
      const like = placeOf(query.get('block'), query.get('index'));
      return { name: 'invoke', chaincode: query.get('chaincode') ?? undefined, like };
    }
    default:
      return { name: 'unknown' };
  }
}

function numberOf(text?: string | null): number | undefined {
  return /^\d{1,15}$/.test(text ?? '') ? Number(text) : undefined;
}

function placeOf(blockText?: string | null, indexText?: string | null): Place | undefined {
  const [block, index] = [numberOf(blockText), numberOf(indexText)];
  return block === undefined || index === undefined ? undefined : { block, index };
}
