import type { ComponentChildren, VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { InvokeRequest } from '../../api.js';
import { Icon } from '../parts/icon.js';
import { useSession } from '../session.js';
import { type Draft, useSignatures } from './draft.js';

/** However many a chaincode says that a function takes. */
const MAX_SUGGESTED_ARGUMENTS = 32;

interface FieldsProps {
  readonly draft: Draft;
  readonly change: (changes: Partial<Draft>) => void;
}

interface Props extends FieldsProps {
  readonly names: readonly string[];
  readonly isBusy: boolean;
  readonly send: (mode: InvokeRequest['mode']) => void;
}

export function InvokeForm({ names, draft, change, isBusy, send }: Props): VNode {
  const { channel, overview } = useSession();
  const signatures = useSignatures(channel, draft.chaincode);
  const parametersOf = (name: string): readonly string[] =>
    signatures.get(name)?.slice(0, MAX_SUGGESTED_ARGUMENTS) ?? [];
  const rename = (name: string): void => {
    const isUntouched = draft.args.every((it) => it === '') && signatures.has(name);
    change({ function: name, ...(isUntouched && { args: parametersOf(name).map(() => '') }) });
  };
  const onSubmit = (event: SubmitEvent): void => {
    event.preventDefault();
    send(event.submitter?.getAttribute('value') === 'evaluate' ? 'evaluate' : 'submit');
  };
  return (
    <form class="invoke" onSubmit={onSubmit}>
      <div class="pair">
        <Select
          label="Chaincode"
          options={names}
          value={draft.chaincode}
          onChange={(chaincode) => change({ chaincode })}
        />
        <Select
          label="Organisation"
          options={overview.invokers}
          value={draft.mspId}
          onChange={(mspId) => change({ mspId })}
        />
      </div>
      <label>
        Function
        <input
          required
          list="functions"
          autocomplete="off"
          spellcheck={false}
          value={draft.function}
          onInput={(event) => rename(event.currentTarget.value)}
        />
      </label>
      <datalist id="functions">
        {[...signatures.keys()].map((name) => (
          <option value={name} />
        ))}
      </datalist>
      <Arguments {...{ draft, change }} hints={parametersOf(draft.function)} />
      <Transient {...{ draft, change }} />
      <div class="actions">
        <button type="submit" class="primary" value="submit" aria-disabled={isBusy}>
          Submit
        </button>
        <button type="submit" value="evaluate" aria-disabled={isBusy}>
          Evaluate
        </button>
      </div>
    </form>
  );
}

interface SelectProps {
  readonly label: string;
  readonly options: readonly string[];
  readonly value: string;
  readonly onChange: (value: string) => void;
}

function Select({ label, options, value, onChange }: SelectProps): VNode {
  return (
    <label>
      {label}
      <select value={value} onChange={(event) => onChange(event.currentTarget.value)}>
        {options.map((option) => (
          <option value={option}>{option}</option>
        ))}
      </select>
    </label>
  );
}

function Arguments({ draft, change, hints }: FieldsProps & { hints: readonly string[] }): VNode {
  const { args } = draft;
  return (
    <Rows
      legend="Arguments"
      noun="argument"
      add={() => change({ args: [...args, ''] })}
      remove={(at) => change({ args: args.toSpliced(at, 1) })}
      rows={args.map((value, at) => (
        <textarea
          rows={1}
          aria-label={`Argument ${at + 1}`}
          placeholder={hints[at]}
          spellcheck={false}
          value={value}
          onInput={(event) => change({ args: args.with(at, event.currentTarget.value) })}
        />
      ))}
    />
  );
}

function Transient({ draft: { transient }, change }: FieldsProps): VNode {
  const set = (at: number, name: string, value: string): void =>
    change({ transient: transient.with(at, [name, value]) });
  return (
    <Rows
      legend="Transient data"
      noun="field"
      add={() => change({ transient: [...transient, ['', '']] })}
      remove={(at) => change({ transient: transient.toSpliced(at, 1) })}
      rows={transient.map(([name, value], at) => (
        <>
          <input
            required
            aria-label={`Name of field ${at + 1}`}
            placeholder="name"
            autocomplete="off"
            spellcheck={false}
            value={name}
            onInput={(event) => set(at, event.currentTarget.value, value)}
          />
          <textarea
            rows={1}
            aria-label={`Value of field ${at + 1}`}
            placeholder="value"
            spellcheck={false}
            value={value}
            onInput={(event) => set(at, name, event.currentTarget.value)}
          />
        </>
      ))}
    />
  );
}

interface RowsProps {
  readonly legend: string;
  readonly noun: string;
  readonly rows: readonly ComponentChildren[];
  readonly add: () => void;
  readonly remove: (at: number) => void;
}

/** The focus goes to a row that is added, and is not lost with one that is removed. */
function Rows({ legend, noun, rows, add, remove }: RowsProps): VNode {
  const adder = useRef<HTMLButtonElement>(null);
  const onAdd = (): void => {
    add();
    // Preact draws in a microtask, which `add` has just queued.
    queueMicrotask(() => {
      adder.current?.previousElementSibling?.querySelector<HTMLElement>('input,textarea')?.focus();
    });
  };
  const onRemove = (at: number): void => {
    adder.current?.focus();
    remove(at);
  };
  return (
    <fieldset>
      <legend>{legend}</legend>
      {rows.map((row, at) => (
        <div class="row">
          {row}
          <button
            type="button"
            class="bare"
            aria-label={`Remove ${noun} ${at + 1}`}
            onClick={() => onRemove(at)}
          >
            <Icon name="cross" />
          </button>
        </div>
      ))}
      <button ref={adder} type="button" class="plain" onClick={onAdd}>
        <Icon name="plus" /> Add {noun}
      </button>
    </fieldset>
  );
}
