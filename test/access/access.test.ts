// With FABRIC_BIN naming a folder of binaries, the same table is held against Fabric's nodes.
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { inProject } from '../support/processes.js';
import { type Caller, startNetwork } from './network.js';
import { broadcast, commitStatus, type Scene, transactionOf } from './probes.js';
import { type Row, TABLE } from './table.js';

const fabric = process.env.FABRIC_BIN;
const LEDGERD_ONLY = ['qscc/ExplainTransaction'];
/** Chaincode serves this one, and the peer calls it. */
const NOT_SERVED = ['/protos.Chaincode/Connect'];

/** Any other failure is a broken probe, and must not pass for a refusal. */
const REFUSAL = new RegExp(
  [
    'access denied|FORBIDDEN|ACL check|Failed evaluating policy|Failed verifying|expired',
    "isn't authorized|no TLS certificate|creator|identity|must be signed|see attached details",
    'signature is invalid|^HTTP 401|alert|socket hang up|ECONNRESET|EPIPE',
  ].join('|'),
  'i',
);

const cleanup = new Cleanup();
let scene: Scene;

beforeAll(async () => {
  const folder = mkdtempSync(join(tmpdir(), 'ledgerd-access-'));
  cleanup.defer(() => rmSync(folder, { recursive: true, force: true }));
  const network = await startNetwork(folder, cleanup, fabric);
  const { admin } = network.callers;
  const { envelope, txId } = transactionOf(network, admin);
  scene = { ...network, txId };
  // The orderer refuses until it has elected itself.
  await vi.waitFor(() => broadcast(envelope)(scene, admin), { timeout: 60_000, interval: 100 });
  await commitStatus(scene, admin);
});

afterAll(() => cleanup.run());

async function outcomeOf({ probe, beyond }: Row, caller: Caller): Promise<string> {
  try {
    await probe(scene, caller);
    return 'admitted';
  } catch ({ message }) {
    if (beyond?.test(message)) return 'admitted';
    return REFUSAL.test(message) ? 'refused' : message;
  }
}

const rows = TABLE.filter(({ name }) => !fabric || !LEDGERD_ONLY.includes(name));

test.for(rows.map((row) => [row.name, row] as const))('%s', async ([, row]) => {
  const admits = (fabric && row.fabricAdmits) || row.admits;
  const [found, expected] = [{}, {}];
  for (const [name, caller] of Object.entries(scene.callers)) {
    found[name] = await outcomeOf(row, caller);
    expected[name] = admits.includes(name) ? 'admitted' : 'refused';
  }
  expect(found).toEqual(expected);
});

function namesIn(file: string, pattern: RegExp): string[] {
  const names = [...readFileSync(inProject(file), 'utf8').matchAll(pattern)].map(
    ([, name]) => name,
  );
  expect(names, file).not.toEqual([]);
  return names;
}

test('the table has a row for everything that a node serves', async () => {
  const modules = readdirSync(inProject('src/wire/pb')).map(
    (file) => import(inProject(`src/wire/pb/${file}`)),
  );
  const services = (await Promise.all(modules))
    .flatMap(Object.entries)
    .filter(([name]) => name.endsWith('Service'));
  const functionsOf = (chaincode: string, file: string) =>
    namesIn(`src/peer/${file}`, /^(?: +case '| {2}(?:async )?)([A-Z]\w+)[':(]/gm).map(
      (name) => `${chaincode}/${name}`,
    );
  const served = [
    ...services.flatMap(([, service]) => Object.values(service).map(({ path }) => path)),
    ...functionsOf('qscc', 'system/qscc.ts'),
    ...functionsOf('cscc', 'system/cscc.ts'),
    ...functionsOf('_lifecycle', 'lifecycle/chaincode.ts'),
    ...namesIn('src/channel/acl.ts', /'((?:_lifecycle|[clq]scc)\/\w+)'/g),
    ...namesIn('src/runtime/operations/server.ts', /'(\/\w+)',/g).map((path) => `GET ${path}`),
  ];
  const covered = [...NOT_SERVED, ...TABLE.map(({ name }) => name.replace(/ \(.*/, ''))];
  expect(served.filter((name) => !covered.includes(name))).toEqual([]);
});
