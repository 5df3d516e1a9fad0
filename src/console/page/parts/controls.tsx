import type { VNode } from 'preact';
import { useEffect, useId, useState } from 'preact/hooks';
import { Icon } from './icon.js';

const CONFIRM_MS = 1500;

interface ChoiceProps<T> {
  readonly label: string;
  readonly options: readonly { readonly value: T; readonly label: string }[];
  readonly value: T;
  readonly onChange: (value: T) => void;
}

export function Choice<T>({ label, options, value, onChange }: ChoiceProps<T>): VNode {
  const name = useId();
  return (
    <div class="choice" role="radiogroup" aria-label={label}>
      {options.map((option) => (
        <label>
          <input
            type="radio"
            name={name}
            checked={option.value === value}
            onChange={() => onChange(option.value)}
          />
          {option.label}
        </label>
      ))}
    </div>
  );
}

export function Copy({ text, what }: { text: string; what: string }): VNode {
  const [outcome, setOutcome] = useState<'check' | 'cross'>();
  useEffect(() => {
    const timer = outcome && setTimeout(() => setOutcome(undefined), CONFIRM_MS);
    return () => clearTimeout(timer);
  }, [outcome]);
  const copy = (): void => {
    navigator.clipboard.writeText(text).then(
      () => setOutcome('check'),
      () => setOutcome('cross'),
    );
  };
  return (
    <>
      <button type="button" class="bare" aria-label={`Copy ${what}`} title="Copy" onClick={copy}>
        <Icon name={outcome ?? 'copy'} />
      </button>
      <span class="unseen" aria-live="polite">
        {outcome && (outcome === 'check' ? 'Copied' : 'Not copied')}
      </span>
    </>
  );
}
