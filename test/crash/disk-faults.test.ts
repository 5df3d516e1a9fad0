// A killed process loses nothing that it has written, so kills cannot show a missing sync. Here a
// layer between the ledger and both node:fs/promises and LevelDB tracks what is synced, and each
// step of a ledger's life meets each fault:
// - power cut: what is unsynced is lost or kept in combinations, torn, or ends in zeroes;
// - kill: the step is half done, the ledger opens again and goes on, and then the power is cut;
// - I/O error: the same, but the process cleans up, and block data whose sync failed is never written.
// What was reported as done must be there, and what was in progress whole or absent, though private
// data and reasons may be stored ahead of their block, and late private values may reach the state
// first. Once that is done again, blocks and databases must equal those of a ledger that never crashed.
// LevelDB is trusted with its own tables and manifest, and a folder's removal counts as one step.
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/folders.js';
import { type Fault, WatchedDisk } from './disk.js';
import { type Contents, type Life, ordererLife, peerLife, start } from './lives.js';
import { digestOf, type Image, imageOf, outcomesOf, type Tree, writeImage } from './power-cut.js';

/** `npm run survive` strikes every act, not a few, and also cuts the power during recovery. */
const IS_THOROUGH = process.env.SURVIVE_KILLS !== undefined;

const REPORT = 'the report of the last act';
const [ALL, NONE] = [/./, /^$/];
/** The acts whose recovery from a kill is itself cut short, at each of its steps. */
const CUT_IN_RECOVERY = /conflict|block 2/;

interface Moment {
  readonly label: string;
  readonly tree: Tree;
  /** How many acts have been reported as done. */
  readonly done: number;
}

/** A life on a watched disk, with no crash. It is what every crashed node is compared with. */
class Trial {
  readonly moments: Moment[] = [];
  /** What the node holds before each act, and after the last; and its disk then. */
  readonly contents: Contents[] = [];
  readonly images: Image[] = [new Map()];
  readonly #scratch = temporaryFolder();
  readonly #checked = new Set<string>();

  constructor(readonly life: Life) {}

  static async record(life: Life, ignoredSyncs?: RegExp) {
    const trial = new Trial(life);
    await trial.#onDisk(new Map(), async (dir, disk) => {
      let done = 0;
      disk.ignoredSyncs = ignoredSyncs;
      disk.onStep = (label) => trial.moments.push({ label, tree: disk.tree(), done });
      const { provider, contents } = await start(life, dir);
      trial.contents.push(await contents());
      for (const act of life.acts) {
        await act.run(provider);
        trial.moments.push({ label: REPORT, tree: disk.tree(), done: ++done });
        trial.images.push(imageOf(disk.tree(), () => 'kept'));
        trial.contents.push(await contents());
      }
      await provider.close();
    });
    return trial;
  }

  get imagesChecked() {
    return this.#checked.size;
  }

  async cutPower(moments: Moment[], story = '', acts = ALL) {
    for (const [at, { label, tree, done }] of moments.entries()) {
      const act = this.life.acts[done]?.name ?? 'stop';
      const cut = `${story}power cut before "${act}" ends, at ${label}`;
      if (label === REPORT) await this.check(imageOf(tree), done, cut);
      if (!acts.test(act)) continue;
      for (const { fates, image } of outcomesOf(tree, moments[at - 1]?.tree)) {
        await this.check(image, done, `${cut}: ${fates}`);
      }
    }
  }

  /** The act in progress is whole or absent, and after it and the next nothing shows the crash. */
  async check(image: Image, done: number, story: string) {
    const id = `${done} ${digestOf(image)}`;
    if (this.#checked.has(id)) return;
    this.#checked.add(id);
    await this.#inFolder(image, async (dir) => {
      const { provider, contents } = await start(this.life, dir).catch((cause) => {
        throw new Error(`${story}: it does not start: ${cause.message}`, { cause });
      });
      try {
        this.#expectWholeOrAbsent(await contents(), done, story);
        const acts = this.life.acts.slice(done, done + 2);
        for (const [at, act] of acts.entries()) {
          await act.run(provider);
          expect(await contents(), story).toEqual(this.contents[done + at + 1]);
        }
      } finally {
        await provider.close();
      }
    });
  }

  /**
   * Fails one step of an act, restarts the node, lets it finish that act, and cuts the power: a
   * restart must not rely on what the first process left unsynced. False if there is no such step.
   */
  async strike(done: number, step: number, fault: Fault): Promise<boolean> {
    const act = this.life.acts[done];
    const moments: Moment[] = [];
    const struck = await this.#onDisk(this.images[done], async (dir, disk) => {
      // The first act includes the first start.
      let node = done === 0 ? undefined : await start(this.life, dir);
      disk.failAfter(step, fault);
      const attempt = async () => act.run((node ??= await start(this.life, dir)).provider);
      const [{ status }] = await Promise.allSettled([attempt()]);
      await node?.provider.close();
      if (disk.struck === undefined) return expect(status).toBe('fulfilled');
      // Checksums are a help that a block does not wait for.
      if (!disk.struck.includes('/checksums')) {
        expect(status, `"${act.name}" despite a failure to ${disk.struck}`).toBe('rejected');
      }
      disk.revive();
      if (IS_THOROUGH) disk.onStep = (label) => moments.push({ label, tree: disk.tree(), done });
      node = await start(this.life, dir);
      await act.run(node.provider);
      moments.push({ label: REPORT, tree: disk.tree(), done: done + 1 });
      await node.provider.close();
      return disk.struck;
    });
    const story = `${fault} at ${struck} in "${act.name}", a restart, then a `;
    await this.cutPower(moments, story, IS_THOROUGH && fault === 'kill' ? CUT_IN_RECOVERY : NONE);
    return moments.length > 0;
  }

  #expectWholeOrAbsent(found: Contents, done: number, story: string) {
    const [before, after = before] = this.contents.slice(done);
    if (isDeepStrictEqual(found, after)) return;
    const early = (this.life.acts[done]?.ahead ?? [])
      .filter((store) => isDeepStrictEqual(found[store], after[store]))
      .map((store) => [store, after[store]]);
    expect(found, story).toEqual({ ...before, ...Object.fromEntries(early) });
  }

  async #inFolder<T>(image: Image, use: (dir: string) => Promise<T>): Promise<T> {
    const parent = mkdtempSync(join(this.#scratch, 'disk-'));
    writeImage(image, parent);
    return use(join(parent, 'data')).finally(() => rmSync(parent, { recursive: true }));
  }

  #onDisk<T>(image: Image, use: (dir: string, disk: WatchedDisk) => Promise<T>): Promise<T> {
    return this.#inFolder(image, (dir) => {
      const disk = new WatchedDisk(join(dir, '..'));
      return use(dir, disk).finally(() => disk.release());
    });
  }
}

describe.each([
  {
    role: 'a peer',
    lifeOf: peerLife,
    usual: { cut: /conflict|late/, kill: /conflict/, error: /late/ },
  },
  {
    role: 'an orderer',
    lifeOf: ordererLife,
    usual: { cut: /block 2/, kill: /create/, error: /block 2/ },
  },
])('the ledger of $role', { timeout: IS_THOROUGH ? 1_800_000 : 180_000 }, (options) => {
  const { role, lifeOf, usual } = options;
  const acts = IS_THOROUGH ? { cut: ALL, kill: ALL, error: ALL } : usual;

  test('loses nothing to a power cut at any step', async () => {
    const trial = await Trial.record(await lifeOf());
    await trial.cutPower(trial.moments, '', acts.cut);
    expect(trial.imagesChecked).toBeGreaterThan(trial.life.acts.length);
    if (IS_THOROUGH) console.log(`${role}: ${trial.imagesChecked} power cuts`);
  });

  test.each(['kill', 'error'] as const)('recovers for good from any step: %s', async (fault) => {
    const trial = await Trial.record(await lifeOf());
    let faults = 0;
    for (const [done, { name }] of trial.life.acts.entries()) {
      if (!acts[fault].test(name)) continue;
      for (let step = 0; await trial.strike(done, step, fault); step++) faults++;
    }
    expect(faults).toBeGreaterThan(1);
    if (IS_THOROUGH)
      console.log(`${role}: ${faults} × ${fault}, ${trial.imagesChecked} power cuts`);
  });
});

test.each([
  ['a block file', ordererLife, /^sync .*chains\/channel\/blockfile/],
  ["a channel's folder", ordererLife, /^sync .*chains\/channel$/],
  ['the folder of channels', ordererLife, /^sync data\/(chains|creating)$/],
  ['a join block', ordererLife, /^sync .*join\.block/],
  ['a format mark', ordererLife, /^sync .*FORMAT/],
  ['private data', peerLife, /^write .*pvtdataStore$/],
  ['reasons', peerLife, /^write .*reasonsLeveldb$/],
])('a power cut shows it if there is no sync of %s', async (_, lifeOf, ignoredSyncs) => {
  const trial = await Trial.record(await lifeOf(), ignoredSyncs);
  await expect(trial.cutPower(trial.moments, '', NONE)).rejects.toThrow(/^power cut before/);
});
