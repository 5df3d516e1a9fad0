// The console's page in Chromium, on a network of two organisations.
import axe from 'axe-core';
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { getChannelInfo } from '../../src/admin/peer/channel.js';
import { type ConsoleOptions, type RunningConsole, startConsole } from '../../src/console/start.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { launchBrowser } from '../support/browser.js';
import { type LiveNetwork, startLiveNetwork, until } from '../support/live-network.js';

const PATIENCE_MS = 60_000;
const MARKUP = '<img src=/stolen onerror=alert(1)><script>alert(2)</script><a href=javascript:x>';
const REVERSED = 'pay \u202egnp.exe\u200b\u001b[2J';
const HOSTILE_KEY = `../?#%${MARKUP}${REVERSED}`;
const LONG_NUMBERS = '{"amount":12345678901234567890123,"amount":1.10,"note":"a, b: {c} \\" d"}';

let network: LiveNetwork;
let browser: Browser;
let served: RunningConsole;
let ids: Record<'won' | 'lost' | 'hostile' | 'event' | 'huge' | 'json', string>;

const contract = () => network.peers[0].gateway().getNetwork(network.channelId).getContract('kv');
const endorse = (name: string, ...args: (string | Uint8Array)[]) =>
  contract().newProposal(name, { arguments: args }).endorse();

async function commit(endorsed: ReturnType<typeof endorse>) {
  const { transactionId, blockNumber } = await (await (await endorsed).submit()).getStatus();
  const everywhere = network.peers.map(({ gateway }) => gateway().getNetwork(network.channelId));
  for (const peer of everywhere) {
    const blocks = await peer.getFilteredBlockEvents({ startBlock: blockNumber });
    await blocks[Symbol.asyncIterator]().next();
    blocks.close();
  }
  return transactionId;
}

function serve(more: Partial<ConsoleOptions> = {}) {
  const invokers = new Map(network.peers.map(({ org, admin }) => [org.mspId, admin]));
  const access = network.peers[0].admin;
  return startConsole({ access, invokers, port: 0, logger: silentLogger, ...more });
}

/** Fails its test if the page throws, opens a dialog, breaks its policy or asks for anything odd. */
async function open(view = '', options: BrowserContextOptions & { url?: string } = {}) {
  const { url = served.url, ...rest } = options;
  const context = await browser.newContext({ reducedMotion: 'reduce', ...rest });
  context.setDefaultTimeout(PATIENCE_MS);
  const page = await context.newPage();
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('dialog', (dialog) => (faults.push('a dialog'), dialog.dismiss()));
  page.on(
    'console',
    (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  page.on('request', (request) => {
    const { origin, pathname } = new URL(request.url());
    const isOwn = /^\/($|api\/|app\.(js|css)$|icon\.svg$)/.test(pathname);
    if (origin !== new URL(url).origin || !isOwn) faults.push(request.url());
  });
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  await page.goto(`${url}${fragment(view)}`);
  return page;
}

const fragment = (view: string) => `#/${network.channelId}/${view}`;
const go = (page: Page, view: string) =>
  page.evaluate((hash) => void (location.hash = hash), fragment(view));
const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });

function shows(page: Page, text: string, within = 'main') {
  const check = async () => expect(await page.locator(within).textContent()).toContain(text);
  return vi.waitFor(check, { timeout: PATIENCE_MS, interval: 20 });
}

const overflow = (page: Page) =>
  page.evaluate(() => document.documentElement.scrollWidth - document.documentElement.clientWidth);

beforeAll(async () => {
  [network, browser] = await Promise.all([startLiveNetwork(), launchBrowser()]);
  await network.define('kv', {}, await network.install('kv'));
  await network.acquainted('kv');
  await commit(until(() => endorse('put', 'counter', '0')));
  const [first, second] = [endorse('append', 'counter'), endorse('append', 'counter')];
  await second;
  ids = {
    won: await commit(first),
    lost: await commit(second),
    hostile: await commit(endorse('put', HOSTILE_KEY, MARKUP + REVERSED, Buffer.of(0xff, 0, 0xfe))),
    event: await commit(endorse('emit', MARKUP + REVERSED)),
    huge: await commit(endorse('put', 'k'.repeat(5000), 'W'.repeat(300_000))),
    json: await commit(endorse('put', '\0owner\0alice\0car1\0', LONG_NUMBERS)),
  };
  served = await serve();
});

afterAll(async () => {
  await browser?.close();
  await served?.stop();
  await network?.stop();
});

describe('the ledger', () => {
  it('shows blocks as they come, and holds still when paused', async () => {
    const page = await open();
    await shows(page, 'Live', '.connection');
    const short = async () => (await commit(endorse('put', 'live', 'x'))).slice(0, 10);
    await shows(page, await short());

    await button(page, 'Pause').click();
    await button(page, 'Resume').waitFor();
    const missed = await short();
    await page.waitForTimeout(400);
    expect(await page.locator('main').textContent()).not.toContain(missed);
    await button(page, 'Resume').click();
    await shows(page, missed);

    await page.getByRole('slider').press('End');
    expect(await page.getByRole('slider').getAttribute('aria-valuetext')).toMatch(/\d+ valid, /);
  });

  it('leads from a conflict to its explanation, the winner, and its block', async () => {
    const page = await open();
    await page.getByRole('link', { name: /MVCC_READ_CONFLICT/ }).click();
    await shows(page, ids.lost);
    await shows(page, 'writes not applied');
    await shows(page, 'counter', '.explanation');
    await shows(page, 'Org2MSP', '.endorsers');

    await page.getByRole('link', { name: `Open transaction ${ids.won.slice(0, 10)}` }).click();
    await page.getByText('Valid', { exact: true }).waitFor();
    await page
      .locator('.above')
      .getByRole('link', { name: /^Block/ })
      .click();
    await shows(page, 'OrdererMSP');
    expect(await page.title()).toMatch(/^Block \d+ · ledgerd$/);
    await page.goBack();
    await shows(page, ids.won);
  });

  it('is searched by keyboard alone', async () => {
    const page = await open();
    await shows(page, 'Block 0');
    const search = async (text: string) => {
      await page.keyboard.press('/');
      await page.keyboard.insertText(text);
      await page.keyboard.press('Enter');
    };
    await search('count');
    await shows(page, 'MVCC_READ_CONFLICT', '.matches');
    await search('no/such key');
    await shows(page, 'Nothing found');
    await search('0');
    await shows(page, 'Channel configuration');
    await search(ids.won);
    await shows(page, ids.won.slice(0, 10), '.transactions');
    for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
    await shows(page, 'Endorsers');
  });
});

describe('hostile text', () => {
  it('is only ever text, with its hidden characters spelled out', async () => {
    const page = await open(`tx/${ids.hostile}`);
    const isInert = async () => {
      await shows(page, `${MARKUP}pay U+202Egnp.exeU+200BU+001B[2J`);
      expect(await page.locator('main :is(img, script, a:not([href^="#/"]))').count()).toBe(0);
      expect(await page.locator('main').textContent()).not.toMatch(/[\u202e\u200b]/);
    };
    await isInert();
    await shows(page, 'ff 00 fe');

    await page.locator('.pairs a', { hasText: 'onerror' }).click();
    await shows(page, ids.hostile.slice(0, 10), '.matches');
    await isInert();
    await go(page, `tx/${ids.event}`);
    await shows(page, 'payload of');
    await isInert();

    await go(page, 'invoke');
    await page.getByLabel('Function').fill('fail');
    await button(page, 'Add argument').click();
    await page.keyboard.insertText(MARKUP + REVERSED);
    await button(page, 'Evaluate').click();
    await shows(page, 'The call failed');
    await isInert();
  });

  it('is folded when huge, and never changed by being laid out', async () => {
    const page = await open(`tx/${ids.huge}`);
    await shows(page, '293 KiB');
    const length = async () => (await page.locator('main').textContent())?.length ?? 0;
    const folded = await length();
    expect(folded).toBeLessThan(10_000);
    await button(page, 'Show more').last().click();
    await button(page, 'Show less').waitFor();
    expect(await length()).toBeGreaterThan(folded);
    expect(await overflow(page)).toBe(0);

    await go(page, `tx/${ids.json}`);
    await shows(
      page,
      '{\n  "amount": 12345678901234567890123,\n  "amount": 1.10,\n  "note": "a, b: {c} \\" d"\n}',
    );
    expect(await page.locator('.key-part').allTextContents()).toEqual(['owner', 'alice', 'car1']);
  });
});

describe('the invoke form', () => {
  it('submits as the chosen organisation, and repeats a transaction', async () => {
    const page = await open(`tx/${ids.won}`);
    await page.getByRole('link', { name: 'Invoke again' }).click();
    expect(await page.getByLabel('Argument 1', { exact: true }).inputValue()).toBe('counter');
    await page.getByLabel('Organisation').selectOption('Org2MSP');
    await page.getByLabel('Function').press('Enter');
    await shows(page, 'SubmittedValid');
    await page.locator('.short-id').click();
    await shows(page, 'Org2MSP', '.facts .who');
    await shows(page, 'counter0++');
  });

  it('evaluates with transient data', async () => {
    const page = await open('invoke');
    await page.getByLabel('Function').fill('secret');
    await button(page, 'Add field').click();
    await page.getByLabel('Name of field 1').fill('secret');
    await page.getByLabel('Value of field 1').fill('open sesame');
    await button(page, 'Evaluate').click();
    await shows(page, 'open sesame', '.value');
  });

  it('is not offered beside a network that is not for development', async () => {
    const reader = await serve({ invokers: undefined });
    onTestFinished(() => reader.stop());
    const page = await open('invoke', { url: reader.url });
    await shows(page, 'This console only reads');
    expect(await page.getByRole('link', { name: 'Invoke' }).count()).toBe(0);
  });
});

describe('the page', () => {
  it('moves the token out of the address, and asks for it when it has none', async () => {
    const { origin } = new URL(served.url);
    const page = await open('blocks/1', { url: origin });
    await shows(page, 'Open the link that ledgerd printed');
    await page.goto(`${served.url}${fragment('blocks/1')}`);
    await shows(page, 'Data hash');
    expect(page.url()).toBe(`${origin}/${fragment('blocks/1')}`);

    await page.getByRole('radio', { name: 'Dark' }).check();
    await page.reload();
    await shows(page, 'Data hash');
    expect(await page.evaluate(() => getComputedStyle(document.body).colorScheme)).toBe('dark');
  });

  it('says what is missing, and shows it once it is there', async () => {
    const { height } = await getChannelInfo(network.peers[0].admin, network.channelId);
    const page = await open(`blocks/${height}`);
    await shows(page, 'There is no such block yet');
    await shows(page, (await commit(endorse('put', 'awaited', 'x'))).slice(0, 10));
    await go(page, 'tx/unknown');
    await shows(page, 'Not found');
    await go(page, '%zz');
    await shows(page, 'There is no such page');
    await page.evaluate(() => void (location.hash = '#/elsewhere'));
    await shows(page, 'There is no such channel');
  });

  it('says when it is disconnected, and catches up by itself', async () => {
    const token = 'the-same-after-a-restart';
    let own = await serve({ token });
    onTestFinished(() => own.stop());
    const page = await open('', { url: own.url });
    await shows(page, 'Live', '.connection');
    await own.stop();
    await shows(page, 'Disconnected, and trying again');
    const missed = await commit(endorse('put', 'meanwhile', 'x'));
    own = await serve({ token, port: Number(new URL(own.url).port) });
    await shows(page, missed.slice(0, 10));
    await shows(page, 'Live', '.connection');
  });

  it.each([
    ['light', 1280],
    ['dark', 360],
  ] as const)("fits and passes axe's rules in every view: %s, %i wide", async (theme, width) => {
    const page = await open('', { colorScheme: theme, viewport: { width, height: 800 } });
    await page.evaluate(axe.source);
    const views = {
      '': 'Peak',
      'blocks/1': 'Data hash',
      [`tx/${ids.lost}`]: 'Why it failed',
      'search?q=onerror': 'Keys were sought',
      chaincode: 'Org2MSP approved',
      config: '/Channel/Application/Endorsement',
      invoke: 'The answer appears here',
    };
    for (const [view, text] of Object.entries(views)) {
      await go(page, view);
      await shows(page, text);
      const { violations } = await page.evaluate<axe.AxeResults>('axe.run({ preload: false })');
      const found = violations.flatMap(({ id, nodes }) =>
        nodes.map(({ html }) => `${id}: ${html}`),
      );
      expect
        .soft({ view, found, overflow: await overflow(page) })
        .toEqual({ view, found: [], overflow: 0 });
    }
  });
});
