// The commands of `peer node`, cut short. `npm run survive` tries every step, and `npm test` a few.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { scanFor } from '../../src/ledger/blocks/scan.js';
import { ChannelMarks } from '../../src/ledger/marks.js';
import { ledgerd } from '../support/config-command.js';
import { temporaryFolder } from '../support/folders.js';
import { CHANNEL } from '../support/ledger.js';
import { WatchedDisk } from './disk.js';
import { type Life, peerLife, start } from './lives.js';
import { digestOf, type Image, imageOf, outcomesOf, type Tree, writeImage } from './power-cut.js';

const IS_THOROUGH = process.env.SURVIVE_KILLS !== undefined;
const SAMPLES = 2;
const BLOCKS = `ledgersData/chains/chains/${CHANNEL}`;
const HEIGHT = 5n;

let life: Life;
let whole: Image;
let before: Awaited<ReturnType<typeof afterStart>>;

function folderWith(image: Image) {
  const dir = temporaryFolder();
  writeImage(image, dir);
  return dir;
}

const run = (dir: string, line: string) =>
  ledgerd(dir, ['peer', 'node', ...line.split(' ')], { CORE_PEER_FILESYSTEMPATH: dir });

async function watching<T>(dir: string, use: (disk: WatchedDisk) => Promise<T>) {
  const disk = new WatchedDisk(dir);
  return use(disk).finally(() => disk.release());
}

/** What a peer holds once it has started, and what lies beside its blocks and its stores. */
async function afterStart(dir: string) {
  const { provider, contents } = await start(life, join(dir, 'ledgersData'));
  const stores = await contents().finally(() => provider.close());
  const paths = fs.readdirSync(join(dir, 'ledgersData'), { recursive: true }) as string[];
  const marks = new ChannelMarks(join(dir, BLOCKS));
  return {
    stores,
    formerHeight: await marks.formerHeight(),
    isPaused: await marks.isPaused(),
    strays: paths.filter((path) => /lost-|damaged|discarded|verifying|removing\//.test(path)),
  };
}

/** Block 3 begins a second file. */
async function splitBlockFile(dir: string) {
  const path = (file: number) => join(dir, BLOCKS, `blockfile_00000${file}`);
  const { offset } = (await scanFor(join(dir, BLOCKS), 3n)).start;
  fs.writeFileSync(path(1), fs.readFileSync(path(0)).subarray(offset));
  fs.truncateSync(path(0), offset);
  fs.rmSync(join(dir, BLOCKS, 'checksums'), { recursive: true });
  fs.rmSync(join(dir, 'ledgersData/chains/index'), { recursive: true });
}

beforeEach(async () => {
  if (whole) return;
  life = await peerLife();
  const dir = temporaryFolder();
  fs.writeFileSync(join(dir, 'core.yaml'), 'peer: { localMspId: Org1MSP }');
  const { provider } = await start(life, join(dir, 'ledgersData'));
  for (const act of life.acts.slice(0, -1)) await act.run(provider);
  await provider.close();
  await splitBlockFile(dir);
  before = await afterStart(dir);
  whole = await watching(dir, async (disk) => imageOf(disk.tree()));
}, 60_000);

/** What a power cut may leave at each sync, and what is sure to be left after the report. */
async function powerCuts(line: string) {
  const dir = folderWith(whole);
  const moments: { label: string; tree: Tree }[] = [];
  const reported = await watching(dir, async (disk) => {
    disk.onStep = (label) => moments.push({ label, tree: disk.tree() });
    expect(await run(dir, line)).toMatchObject({ code: 0 });
    return imageOf(disk.tree());
  });
  const cuts = moments.flatMap(({ label, tree }, at) =>
    [...outcomesOf(tree, moments[at - 1]?.tree)].map(({ fates, image }) => ({
      story: `power cut at ${label}: ${fates}`,
      image,
    })),
  );
  return { cuts, reported, expected: await afterStart(dir) };
}

async function* kills(line: string) {
  for (let step = 0; ; step++) {
    const dir = folderWith(whole);
    const killed = await watching(dir, async (disk) => {
      disk.failAfter(step, 'kill');
      await run(dir, line);
      return (
        disk.struck && {
          story: `kill at ${disk.struck}`,
          image: imageOf(disk.tree(), () => 'kept'),
        }
      );
    });
    if (!killed) return;
    yield killed;
  }
}

test.each([
  `rollback -c ${CHANNEL} -b 1`,
  ...(IS_THOROUGH ? ['reset'] : []),
  'rebuild-dbs',
  `pause -c ${CHANNEL}`,
  `unjoin -c ${CHANNEL}`,
])('%s can be cut short', { timeout: IS_THOROUGH ? 1_800_000 : 120_000 }, async (line) => {
  const { cuts, reported, expected } = await powerCuts(line);
  expect(await afterStart(folderWith(reported)), 'power cut after the report').toEqual(expected);
  if (IS_THOROUGH) for await (const killed of kills(line)) cuts.push(killed);
  const distinct = [...new Map(cuts.map((cut) => [digestOf(cut.image), cut])).values()];
  const stride = IS_THOROUGH ? 1 : Math.ceil(distinct.length / SAMPLES);
  for (const { story, image } of distinct.reverse().filter((_, at) => at % stride === 0)) {
    const found = await afterStart(folderWith(image));
    const { blocks } = found.stores;
    expect(found.strays, story).toEqual([]);
    expect(blocks, story).toEqual(before.stores.blocks.slice(0, blocks.length));
    if (blocks.length === Number(HEIGHT)) expect(found.stores, story).toEqual(before.stores);
    else expect(found.formerHeight, story).toBe(expected.formerHeight);

    const dir = folderWith(image);
    const isGone = !image.has(BLOCKS) && !image.has(`ledgersData/chains/removing/${CHANNEL}`);
    expect(await run(dir, line), story).toMatchObject({ code: isGone ? 1 : 0 });
    expect(await afterStart(dir), story).toEqual(expected);
  }
  if (IS_THOROUGH) console.log(`${line}: ${distinct.length} interruptions`);
});

test('a rollback settles blocks that were lost, and keeps the checksums of the rest', async () => {
  const dir = folderWith(whole);
  const checksums = () => fs.readFileSync(join(dir, BLOCKS, 'checksums/000000'), 'utf8');
  const [first, second] = checksums().split('\n');
  fs.rmSync(join(dir, BLOCKS, 'blockfile_000001'));
  expect((await afterStart(dir)).strays).toEqual([`chains/chains/${CHANNEL}/lost-height`]);
  const reported = await watching(dir, async (disk) => {
    expect(await run(dir, `rollback -c ${CHANNEL} -b 1`)).toMatchObject({ code: 0 });
    return imageOf(disk.tree());
  });
  expect(checksums()).toBe(`${first}\n${second}\n`);
  expect(await afterStart(folderWith(reported))).toMatchObject({
    formerHeight: HEIGHT,
    strays: [],
  });
});

test('a rollback does not take a damaged block number for the height to regain', async () => {
  const dir = folderWith(whole);
  const { record } = await scanFor(join(dir, BLOCKS), 3n);
  const bytes = fs.readFileSync(join(dir, BLOCKS, 'blockfile_000001'));
  bytes[record.header.dataHash.byteOffset - record.bytes.byteOffset - 2] ^= 0x40;
  fs.writeFileSync(join(dir, BLOCKS, 'blockfile_000001'), bytes);
  expect(await run(dir, `rollback -c ${CHANNEL} -b 2`)).toMatchObject({ code: 0 });
  expect(await afterStart(dir)).toMatchObject({ formerHeight: HEIGHT, strays: [] });
});

test('a start deletes the private values that an interrupted verification left', async () => {
  const dir = folderWith(whole);
  const scratch = join(dir, 'ledgersData/chains/verifying/state');
  fs.cpSync(join(dir, 'ledgersData/stateLeveldb'), scratch, { recursive: true });
  expect((await afterStart(dir)).strays).toEqual([]);
});

test('the commands say what to do if the database that they lock is corrupt', async () => {
  const dir = folderWith(whole);
  fs.writeFileSync(join(dir, 'ledgersData/reasonsLeveldb/CURRENT'), 'nonsense');
  expect((await run(dir, 'rebuild-dbs')).stderr).toMatch(/reasonsLeveldb.*delete that folder/);
});
