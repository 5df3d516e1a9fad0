// The functions of lscc that only read. Each gives the payload of its response.
import type { StateReader } from '../../ledger/state/reader.js';
import { compareUtf8 } from '../../wire/bytes.js';
import type { Init } from '../../wire/codec.js';
import { type ChaincodeInfo, ChaincodeQueryResponse } from '../../wire/pb/lscc.js';
import { ChaincodeData, type ChaincodeInput } from '../../wire/pb/peer.js';
import { LifecycleError } from '../lifecycle/errors.js';
import { checkFingerprint } from './checks.js';
import { asInvalidSpec } from './installed.js';
import {
  decodeDefinition,
  definitionRecords,
  readCollectionsRecord,
  readDefinitionRecord,
} from './records.js';
import { type DeploymentStore, ifInstalled, summaryOf } from './store.js';

const ESCAPES = new Map(
  Object.entries({ '\n': '\\n', '\r': '\\r', '\t': '\\t', '"': '\\"', '\\': '\\\\' }),
);

export async function definedName(state: StateReader, name: string): Promise<Buffer> {
  return Buffer.from(decodeDefinition(name, await readDefinitionRecord(state, name)).name);
}

/** The installed package's spec, with its code. */
export async function deploymentSpec(
  state: StateReader,
  name: string,
  store: DeploymentStore,
): Promise<Buffer> {
  const definition = decodeDefinition(name, await readDefinitionRecord(state, name));
  const installed = await store.load(definition).catch(asInvalidSpec);
  checkFingerprint(definition, summaryOf(installed));
  return installed.specBytes;
}

export async function collectionsOf(state: StateReader, name: string): Promise<Buffer> {
  const record = await readCollectionsRecord(state, name);
  if (record) return record;
  throw new LifecycleError(`collections config not defined for chaincode ${name}`);
}

/** The path and input are those of this peer's package, and empty if it has none. */
export async function listInstantiated(
  state: StateReader,
  store: DeploymentStore,
): Promise<Buffer> {
  const chaincodes: Init<ChaincodeInfo>[] = [];
  for (const { value } of await definitionRecords(state)) {
    const { name, version, escc, vscc } = ChaincodeData.decode(value);
    const installed = await ifInstalled(store.summary({ name, version }));
    const packaged = installed && { path: installed.path, input: inputText(installed.input) };
    chaincodes.push({ name, version, escc, vscc, ...packaged });
  }
  return ChaincodeQueryResponse.encode({ chaincodes });
}

/** A file that is not the package that it is named after is left out. */
export async function listInstalled(store: DeploymentStore): Promise<Buffer> {
  const chaincodes: Init<ChaincodeInfo>[] = [];
  for (const named of await store.names()) {
    const installed = await ifInstalled(store.summary(named));
    if (installed) chaincodes.push({ ...named, path: installed.path, id: installed.fingerprint });
  }
  return ChaincodeQueryResponse.encode({ chaincodes });
}

/** In Go's compact text form of a message. */
function inputText(input: ChaincodeInput | undefined): string {
  if (!input) return '<nil>';
  const decorations = [...input.decorations].sort(([a], [b]) => compareUtf8(a, b));
  return [
    ...input.args.map((argument) => `args:${quoted(argument)} `),
    ...decorations.map(
      ([key, value]) => `decorations:<key:${quoted(Buffer.from(key))} value:${quoted(value)} > `,
    ),
    input.isInit ? 'is_init:true ' : '',
  ].join('');
}

function quoted(bytes: Buffer): string {
  const escape = (char: string): string =>
    ESCAPES.get(char) ?? `\\${char.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return `"${bytes.toString('latin1').replace(/[^ -~]|["\\]/g, escape)}"`;
}
