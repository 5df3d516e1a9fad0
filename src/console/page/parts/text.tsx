// Anyone who can submit a transaction chooses what a ledger holds. All of it is shown through these.
import type { ComponentChildren, VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { Bytes } from '../../api.js';
import { indentJson, size } from '../format.js';

/** What is invisible, or would reorder or break the text around it. */
const HIDDEN = /([\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}])/u;
const LAYOUT = new Set(['\n', '\t']);
const MAX_CHARACTERS = 1000;
const MAX_CODE_CHARACTERS = 10_000;
const FOLD = { characters: 600, lines: 12 };
/** JSON that is shorter reads well on one line. */
const MIN_INDENTED_CHARACTERS = 60;

function reveal(text: string, keepsLayout: boolean): ComponentChildren {
  return text.split(HIDDEN).map((piece, at) => {
    if (at % 2 === 0 || (keepsLayout && LAYOUT.has(piece))) return piece;
    const code = (piece.codePointAt(0) ?? 0).toString(16).toUpperCase();
    return <span class="hidden-character">U+{code.padStart(4, '0')}</span>;
  });
}

/** Never between the halves of a surrogate pair. */
function cut(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).replace(/\p{Cs}$/u, '')}…` : text;
}

interface TextProps {
  readonly children: string;
  /** In characters. */
  readonly max?: number;
  readonly keepsLayout?: boolean;
}

export function Text({ children, max = MAX_CHARACTERS, keepsLayout = false }: TextProps): VNode {
  return <bdi dir="ltr">{reveal(cut(children, max), keepsLayout)}</bdi>;
}

export function Code({ children }: { children: string }): VNode {
  return (
    <code>
      <Text max={MAX_CODE_CHARACTERS}>{children}</Text>
    </code>
  );
}

/** A composite key is shown as its parts. */
export function Key({ bytes }: { bytes: Bytes }): VNode {
  const { data, encoding, truncated } = bytes;
  const isComposite = data.length > 2 && data.startsWith('\0') && data.endsWith('\0');
  const parts = isComposite && !truncated ? data.slice(1, -1).split('\0') : undefined;
  return (
    <code class="key">
      {encoding === 'hex' && <span class="tag">hex</span>}
      {parts && data.length <= MAX_CHARACTERS ? (
        parts.map((part) => (
          <span class="key-part">
            <Text>{part}</Text>
          </span>
        ))
      ) : (
        <Text>{truncated ? `${data}…` : data}</Text>
      )}
    </code>
  );
}

/** `isCompact` leaves JSON as it was written, for a long list. */
export function Value({ bytes, isCompact }: { bytes: Bytes; isCompact?: boolean }): VNode {
  const [isUnfolded, setUnfolded] = useState(false);
  const whole = useMemo(() => layOut(bytes, isCompact), [bytes, isCompact]);
  if (bytes.size === 0) return <span class="quiet">empty</span>;
  const firstLines = whole.split('\n', FOLD.lines).join('\n');
  const foldAt = Math.min(FOLD.characters, firstLines.length);
  const folds = whole.trimEnd().length > foldAt;
  const isHex = bytes.encoding === 'hex';
  const shown = isHex ? bytes.data.length / 2 : new TextEncoder().encode(bytes.data).length;
  return (
    <div class="value">
      <pre>
        <Text max={isUnfolded ? Infinity : foldAt} keepsLayout>
          {whole}
        </Text>
      </pre>
      {(folds || isHex || bytes.truncated) && (
        <p class="quiet">
          {isHex ? `Binary, ${size(bytes.size)}` : size(bytes.size)}
          {bytes.truncated && `, of which the console reads the first ${size(shown)}`}
          {folds && (
            <button
              type="button"
              class="plain"
              aria-expanded={isUnfolded}
              onClick={() => setUnfolded(!isUnfolded)}
            >
              {isUnfolded ? 'Show less' : 'Show more'}
            </button>
          )}
        </p>
      )}
    </div>
  );
}

function layOut({ encoding, data }: Bytes, isCompact = false): string {
  if (encoding === 'hex') return data.replace(/..(?!$)/g, '$& ');
  return (!isCompact && data.length >= MIN_INDENTED_CHARACTERS && indentJson(data)) || data;
}
