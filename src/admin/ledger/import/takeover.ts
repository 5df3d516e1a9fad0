// What the imports of a peer and of an orderer share: the order of their steps.
import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { openDatabase } from '../../../ledger/storage/database.js';
import { moveDurably } from '../../../ledger/storage/folders.js';
import { Cleanup } from '../../../runtime/cleanup.js';
import type { Logging } from '../../../runtime/logging/logger.js';
import { unlessRunning } from '../stopped-node.js';
import type { Progress } from '../progress.js';
import { fingerprint, isWithin, keepStopped } from './source.js';

export interface ImportHost {
  readonly progress: Progress;
  readonly logging: Logging;
  /** Hears, in a sentence, each thing that was taken over or left behind. */
  readonly report: (line: string) => void;
}

export interface Workshop extends ImportHost {
  /** Where the node's data is built. What an interrupted import built is still there. */
  readonly draft: string;
  /** Empty, and deleted whatever happens. */
  readonly scratch: string;
  /** Deletes by `clear` what the draft holds, unless it was made from the source as it is now. */
  readonly discardStale: (clear: () => Promise<void>) => Promise<void>;
  /** Runs before the draft is moved. */
  readonly cleanup: Cleanup;
}

export interface Takeover {
  readonly role: 'peer' | 'orderer';
  readonly from: string;
  /** The folders that are read. */
  readonly sources: readonly string[];
  /** Names whatever else the draft is made from. */
  readonly otherInputs?: readonly string[];
  /** A file that Fabric's node keeps locked while it runs. */
  readonly lock: string;
  readonly to: string;
  /** The setting that names `to`. */
  readonly setting: string;
  /** What is moved from the draft to `to` first, in place of anything of the same name. */
  readonly accessories: readonly string[];
  /** The folder whose move gives the node its channels, and so completes the import. */
  readonly ledgers: string;
  /** May return a last step, which runs once the source is known not to have changed. */
  readonly build: (workshop: Workshop) => Promise<(() => Promise<void>) | void>;
}

export interface ImportResult {
  /** The SHA-256 over the source's files, which was the same before and after. */
  readonly fingerprint: string;
  readonly wasDoneBefore: boolean;
}

const WORK_FOLDER = 'importing';
const RECEIPT = 'IMPORTED';
const PROGRESS_FORMAT = { name: 'unfinished import', version: 1 };
const SOURCE_KEY = Buffer.from('source');

export function takeOver(plan: Takeover, host: ImportHost): Promise<ImportResult> {
  return withCleanup(async (cleanup) => {
    await requireApart(plan);
    if (!(await keepStopped(plan.role, plan.lock, cleanup))) {
      host.report(`Warning: cannot tell by its lock whether Fabric's ${plan.role} is stopped`);
    }
    const before = await fingerprint(plan.sources, host.progress);
    const wasDoneBefore = await isDone(plan, before);
    if (!wasDoneBefore) await buildAndMove(plan, before, host);
    await rm(join(plan.to, WORK_FOLDER), { recursive: true, force: true });
    return { fingerprint: before, wasDoneBefore };
  });
}

async function requireApart({ from, to, setting, accessories, ledgers }: Takeover): Promise<void> {
  const written = [WORK_FOLDER, ledgers, ...accessories].map((name) => join(to, name));
  const overlaps = [isWithin(to, from), ...written.map((folder) => isWithin(from, folder))];
  if (!(await Promise.all(overlaps)).includes(true)) return;
  throw new Error(
    `${setting} is ${to}, so the import would write into ${from}: ` +
      `move Fabric's folder aside and name it with --from, or change ${setting}`,
  );
}

async function isDone({ to, ledgers, setting }: Takeover, source: string): Promise<boolean> {
  const folder = join(to, ledgers);
  if (!existsSync(folder)) return false;
  const receipt = join(folder, RECEIPT);
  if (existsSync(receipt) && (await readFile(receipt, 'utf8')).trim() === source) return true;
  throw new Error(
    `${folder} exists already, and an import replaces no ledgers: ` +
      `move it away, or give ${setting} a folder of its own. Nothing was changed`,
  );
}

function buildAndMove(plan: Takeover, source: string, host: ImportHost): Promise<void> {
  const work = join(plan.to, WORK_FOLDER);
  const [draft, scratch] = [join(work, 'draft'), join(work, 'scratch')];
  const clearScratch = (): Promise<void> => rm(scratch, { recursive: true, force: true });
  return withCleanup(async (outer) => {
    // Its lock keeps a second import out.
    const notes = await unlessRunning(plan.role, () =>
      openDatabase(join(work, 'progress'), PROGRESS_FORMAT),
    );
    outer.defer(() => notes.close());
    const inputs = Buffer.from([source, ...(plan.otherInputs ?? [])].join());
    const discardStale = async (clear: () => Promise<void>): Promise<void> => {
      if ((await notes.get(SOURCE_KEY))?.equals(inputs)) return;
      await notes.del(SOURCE_KEY, { sync: true });
      await clear();
      await notes.put(SOURCE_KEY, inputs, { sync: true });
    };
    const lastStep = await withCleanup(async (cleanup) => {
      await clearScratch();
      cleanup.defer(clearScratch);
      return plan.build({ ...host, draft, scratch, discardStale, cleanup });
    });
    if ((await fingerprint(plan.sources, host.progress)) !== source) {
      throw new Error(`${plan.from} changed while it was read: stop whatever writes to it`);
    }
    await lastStep?.();
    await moveIntoPlace(plan, draft, source);
  });
}

async function moveIntoPlace(plan: Takeover, draft: string, source: string): Promise<void> {
  const { to, accessories, ledgers } = plan;
  await isDone(plan, source);
  await writeFile(join(draft, ledgers, RECEIPT), `${source}\n`, { flush: true });
  for (const name of accessories.filter((it) => existsSync(join(draft, it)))) {
    await rm(join(to, name), { recursive: true, force: true });
    await moveDurably(join(draft, name), join(to, name));
  }
  await moveDurably(join(draft, ledgers), join(to, ledgers));
}

async function withCleanup<T>(work: (cleanup: Cleanup) => Promise<T>): Promise<T> {
  return Cleanup.onFailure(async (cleanup) => {
    const result = await work(cleanup);
    await cleanup.run();
    return result;
  });
}
