// Follows a page of the manual as its reader would. The page's fences say what to do:
//
//   console [terminal=network|both]  run each "$ " line, and expect the lines below it
//   text terminal=network            wait until the network prints this after the last save,
//     [since=start]                  or at any time
//   diff file=PATH                   edit that file
//   LANGUAGE file=PATH               save that file
//
// In expected output, "..." is any text and <name> any word. A name that has been seen can be used
// in a later command.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { eventually } from './processes.js';

const FENCE = /^```(\w+)(.*)\n([^]*?)^```$/gm;
const STARTS_NETWORK = /^(?:npm start|ledgerd dev)\b/;
const CHANGES_SHELL = /^(?:alias|cd|export) /;
const PLACEHOLDER = /<(\w+)>/g;

export function blocksOf(markdown) {
  return [...markdown.matchAll(FENCE)].map(([, language, info, text]) => ({
    language,
    text,
    ...Object.fromEntries([...info.matchAll(/(\w+)=(\S+)/g)].map((it) => it.slice(1))),
  }));
}

/** Two terminals that start in `cwd`. What they run is ended with the test. */
export class Reader {
  /** The last word that each placeholder stood for. */
  words = new Map();
  #own;
  #networks;
  #network;
  #seenChars = 0;

  /** `instead` may give another command to run in the place of one that is written. */
  constructor(cwd, env, instead = (command) => command) {
    this.folder = cwd;
    this.instead = instead;
    this.#own = new Terminal(cwd, env);
    this.#networks = new Terminal(cwd, env);
  }

  async follow({ language, text, file, terminal, since }) {
    if (file) return this.#save(join(this.folder, file), text, language === 'diff');
    if (since === 'start') this.#seenChars = 0;
    if (language === 'text' && terminal === 'network') return this.#waitFor(text);
    if (language !== 'console') throw new Error(`nothing says what to do with:\n${text}`);
    for (const step of text.split(/^\$ /m).slice(1)) {
      const [command, ...shown] = step.split('\n');
      if (terminal === 'network') await this.#startNetwork(command, shown.join('\n'));
      else await this.run(command, shown.join('\n'));
      if (terminal === 'both') await this.#networks.run(command);
    }
  }

  /** It must fail if, and only if, an error is shown. */
  async run(written, shown) {
    const command = written.replace(PLACEHOLDER, (_, name) => this.words.get(name));
    const { code, output } = await this.#own.run(this.instead(command));
    expect(output, command).toMatch(patternOf(shown));
    expect(code, `${command}\n${output}`).toBe(shown.startsWith('Error:') ? 1 : 0);
    this.#learn(shown, output);
    if (command.startsWith('cd ')) this.folder = (await this.#own.run('pwd')).output.trim();
  }

  async #waitFor(shown) {
    const fresh = () => this.#network.output.slice(this.#seenChars);
    const pattern = patternOf(shown);
    // A failure is left to the assertion, which shows what was printed instead.
    await eventually(() => pattern.test(fresh()) || this.#network.hasEnded).catch(() => {});
    expect(fresh()).toMatch(pattern);
    this.#learn(shown, fresh());
  }

  async pressCtrlC() {
    await this.#network?.signal('SIGINT');
  }

  /** On free ports, since a developer's own network may have the usual ones. */
  async #startNetwork(command, shown) {
    expect(command).toMatch(STARTS_NETWORK);
    await this.pressCtrlC();
    const separator = command.startsWith('npm') ? ' --' : '';
    this.#network = this.#networks.start(`${command}${separator} --port 0`);
    this.#seenChars = 0;
    await this.#waitFor(shown);
  }

  #save(path, text, isDiff) {
    this.#seenChars = this.#network?.output.length ?? 0;
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, isDiff ? patched(readFileSync(path, 'utf8'), text) : text);
  }

  #learn(shown, output) {
    const words = patternOf(shown).exec(output).slice(1);
    const names = [...shown.matchAll(PLACEHOLDER)].map(([, name]) => name);
    for (const [at, name] of names.entries()) this.words.set(name, words[at]);
  }
}

/** Each command gets a new shell, which first repeats those that changed the earlier ones. */
class Terminal {
  #history = ['shopt -s expand_aliases', 'exec 2>&1'];

  constructor(cwd, env) {
    this.options = { cwd, env, detached: true, stdio: ['ignore', 'pipe', 'inherit'] };
  }

  start(command) {
    const child = spawn('bash', ['-c', [...this.#history, command].join('\n')], this.options);
    if (CHANGES_SHELL.test(command)) this.#history.push(command);
    const job = {
      output: '',
      hasEnded: false,
      ended: once(child, 'close').finally(() => (job.hasEnded = true)),
      /** As a terminal does, to the whole group. */
      async signal(name) {
        if (!job.hasEnded) process.kill(-child.pid, name);
        await job.ended;
      },
    };
    child.stdout.setEncoding('utf8').on('data', (text) => (job.output += text));
    onTestFinished(() => job.signal('SIGKILL'));
    return job;
  }

  async run(command) {
    const job = this.start(command);
    const [code] = await job.ended;
    return { code, output: job.output };
  }
}

/** Matches whole lines, anywhere in the output. */
function patternOf(shown) {
  const source = shown
    .replace(/\n$/, '')
    .replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
    .replace(/\n?\\\.\\\.\\\.\n?/g, '[^]*?')
    .replace(PLACEHOLDER, '(\\S+)');
  return new RegExp(source && `^${source}$`, 'm');
}

/** The text before and after a diff. */
export function sidesOf(diff) {
  const without = (sign) =>
    diff.replace(new RegExp(`^[${sign}].*\n`, 'gm'), '').replace(/^./gm, '');
  return { before: without('+'), after: without('-') };
}

function patched(text, diff) {
  const { before, after } = sidesOf(diff);
  expect(text.split(before), `the file must have this once:\n${before}`).toHaveLength(2);
  return text.replace(before, () => after);
}
