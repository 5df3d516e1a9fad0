import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  type DevContract,
  openContract,
  type ReloadEvent,
} from '../../src/devnet/code/contract.js';
import { startDevNetwork } from '../../src/devnet/network.js';
import { ledgerd } from './config-command.js';
import { writeFiles } from './folders.js';
import { eventually } from './processes.js';
import { capturedLogging } from './runtime.js';

/** A watched contract on a network whose data lies inside the project, as `ledgerd dev .` has it. */
export async function startWatched(
  fill: Record<string, string> | ((folder: string) => void),
  description = {},
) {
  const folder = mkdtempSync(join(tmpdir(), 'ledgerd-'));
  const write = (name: string, text: string) => void writeFiles(folder, { [name]: text });
  if (typeof fill === 'function') fill(folder);
  else writeFiles(folder, fill);

  const { logging, lines } = capturedLogging({ spec: 'contract=info:warn' });
  const host = { logging, env: process.env };
  let contract: DevContract;
  const launcher = (mspId) => contract.launcher(mspId);
  const chaincodeOf = ({ packageBytes, collections }) => ({
    name: 'notes',
    package: packageBytes,
    collections,
    launcher,
  });
  const network = await startDevNetwork({
    ...host,
    folder: join(folder, 'data'),
    firstPort: 0,
    description,
    async chaincodes(work, cleanup) {
      contract = await openContract({ folder, name: 'notes' }, { ...host, folder: work });
      cleanup.defer(() => contract.stop());
      return [chaincodeOf(contract.deployment)];
    },
  });
  const events: ReloadEvent[] = [];
  await contract.ready().catch(() => undefined);
  contract.watch({
    onEvent: (event) => events.push(event),
    redeploy: (deployment) => network.deploy(chaincodeOf(deployment)),
  });

  /** Resolves to how the build that `change` causes ends. */
  async function after(change: () => unknown) {
    const before = events.length;
    await change();
    await eventually(() => events.length > before && events.at(-1).kind !== 'building');
    return events.at(-1);
  }
  const run = (...args: string[]) => ledgerd(folder, args, { LEDGERD_DATA: 'data' });
  return {
    folder,
    network,
    contract,
    events,
    lines,
    write,
    after,
    run,
    edit: (name: string, from: string, to: string) =>
      after(() => write(name, readFileSync(join(folder, name), 'utf8').replace(from, to))),
    /** What a command prints, or else its error. */
    async answer(...args: string[]) {
      const { code, stdout, stderr } = await run(...args);
      return (code === 0 ? stdout : stderr).trimEnd();
    },
    async stop() {
      await network.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
