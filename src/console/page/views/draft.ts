// A call that is being written in the invoke form.
import { useEffect, useState } from 'preact/hooks';
import {
  type InvokeRequest,
  type InvokeResult,
  routes,
  type TransactionDetail,
} from '../../api.js';
import { post } from '../client.js';

const METADATA_FUNCTION = 'org.hyperledger.fabric:GetMetadata';
const SYSTEM_CONTRACT = 'org.hyperledger.fabric';

export interface Draft {
  readonly chaincode: string;
  readonly function: string;
  readonly args: readonly string[];
  readonly transient: readonly (readonly [name: string, value: string])[];
  readonly mspId: string;
}

/** The form holds only text, and a browser changes the carriage returns in it. */
export function isRepeatable({ chaincode, args }: TransactionDetail): boolean {
  if (!chaincode || chaincode === '_lifecycle' || args.total > args.items.length) return false;
  return args.items.every(
    (it) => it.encoding === 'text' && !it.truncated && !it.data.includes('\r'),
  );
}

export function requestOf(draft: Draft, mode: InvokeRequest['mode']): InvokeRequest {
  return { ...draft, mode, transient: Object.fromEntries(draft.transient) };
}

/** The names of each function's parameters, as far as the chaincode's contracts describe them. */
export type Signatures = ReadonlyMap<string, readonly string[]>;

interface Metadata {
  readonly contracts: Record<
    string,
    { default?: boolean; transactions?: { name: string; parameters?: { name: string }[] }[] }
  >;
}

export function useSignatures(channel: string, chaincode: string): Signatures {
  const [signatures, setSignatures] = useState<Signatures>(new Map());
  useEffect(() => {
    const stop = new AbortController();
    const request = { mode: 'evaluate', chaincode, function: METADATA_FUNCTION, args: [] };
    setSignatures(new Map());
    post<InvokeResult>(routes.invoke(channel), request, stop.signal)
      .then(({ result }) => setSignatures(signaturesOf(JSON.parse(result.data) as Metadata)))
      // Chaincode need not describe itself, and the form works without suggestions.
      .catch(() => undefined);
    return () => stop.abort();
  }, [channel, chaincode]);
  return signatures;
}

function signaturesOf({ contracts }: Metadata): Signatures {
  const own = Object.entries(contracts).filter(([name]) => name !== SYSTEM_CONTRACT);
  return new Map(
    own.flatMap(([contractName, { default: isDefault, transactions = [] }]) => {
      const prefix = isDefault || own.length === 1 ? '' : `${contractName}:`;
      return transactions.map(
        ({ name, parameters = [] }) =>
          [`${prefix}${name}`, parameters.map((it) => String(it.name))] as const,
      );
    }),
  );
}
