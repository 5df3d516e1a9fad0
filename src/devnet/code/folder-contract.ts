import { mkdir, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { Launcher } from '../../peer/chaincode/launch/launcher.js';
import { messageOf } from '../../wire/errors.js';
import { Builds } from './builds.js';
import type {
  ContractHost,
  Deployment,
  DevContract,
  FolderSource,
  WatchHooks,
} from './contract.js';
import { readNodeProject } from './node-project.js';
import { linkToPeer } from './peer-link.js';
import { checkContractName, contractNameOf, detectProject, type Project } from './project.js';
import { Reception } from './reception.js';
import type { RunnerHost } from './runner.js';
import { changesBetween, type Files, Scanner } from './sources.js';
import { deploymentOf, standInLauncher } from './stand-in.js';
import { type Seat, Version } from './version.js';
import { Watcher } from './watcher.js';

const SUPERSEDED = new Error('a newer save has come');
const STOPPING = new Error('the network is stopping');

interface Parts extends RunnerHost {
  readonly project: Project;
  readonly scanner: Scanner;
  readonly builds: Builds;
}

export async function openFolder(source: FolderSource, host: ContractHost): Promise<DevContract> {
  const { folder, name = contractNameOf(folder) } = source;
  checkContractName(name);
  const project = detectProject(folder);
  await mkdir(host.folder, { recursive: true });
  const data = await realpath(host.folder);
  const scanner = new Scanner(project, data);
  const { files } = await scanner.scan();
  const deployment = await deploymentOf(name, ownFiles(project, files));
  const quiet = host.logging.logger('devnet.build');
  const builds = new Builds(project, join(data, 'code', name), host.env, quiet);
  const running = {
    reception: await Reception.open(quiet),
    logger: host.logging.logger('contract'),
    localize: (text: string) => builds.localize(text),
  };
  return new FolderContract({ name, project, scanner, builds, ...running }, files, deployment);
}

/** New code takes over only once it runs for every peer, and then for all of them at one instant. */
class FolderContract implements DevContract {
  readonly name: string;
  readonly language: string;
  private readonly seats: Seat[] = [];
  private readonly first: Promise<void>;
  private current: Version | undefined;
  /** Those that still finish what they began, each with the promise of its end. */
  private readonly retiring = new Map<Version, Promise<void>>();
  /** Why there is no code to run, while there is none. */
  private problem = '';
  /** The files of the newest attempt, or what kept them from being read. */
  private seen: Files | string;
  /** Attempts go in turn. A newer one aborts the one before it, but never the first. */
  private attempts: Promise<void>;
  private attempt: AbortController | undefined;
  private readonly stopping = new AbortController();
  /** What the channel has been told. Unknown after a failure half-way. */
  private defined: Deployment | undefined;
  /** The fault may lie outside the files, so a save then tries again even if it changes nothing. */
  private hasFailed = false;
  private watcher: Watcher | undefined;

  constructor(
    private readonly parts: Parts,
    files: Files,
    public deployment: Deployment,
  ) {
    this.name = parts.name;
    this.language = languageOf(parts.project, files);
    this.seen = inputsOf(parts.project, files);
    this.defined = deployment;
    this.first = this.startFirst(files, this.stopping.signal);
    this.attempts = this.first.then(() => this.tidy());
  }

  launcher(mspId: string): Launcher {
    const seat = { mspId };
    this.seats.push(seat);
    // `ready` reports a failure.
    this.current?.start([seat]).catch(() => undefined);
    return standInLauncher(this.name, (packageId, peer) =>
      linkToPeer(packageId, peer, async (txId, work) => {
        await this.first;
        return this.versionFor(txId).serve(seat, txId, work);
      }),
    );
  }

  async ready(): Promise<void> {
    await this.first;
    const { current } = this;
    await current?.start(this.seats).catch(async (error: unknown) => {
      if (this.current !== current) return;
      this.current = undefined;
      this.problem = this.describe(error);
      await current.stop(new Error(this.problem));
    });
    if (!this.current) throw this.notRunning();
  }

  watch(hooks: WatchHooks): void {
    if (this.watcher || this.stopping.signal.aborted) return;
    const report = (): void => this.fail(this.problem, hooks);
    this.attempts = this.attempts.then(() => this.ready().catch(report));
    this.watcher = new Watcher(this.parts.scanner, {
      scanned: ({ files }) => this.consider(files, hooks),
      failed: (error) => {
        if (this.seen !== messageOf(error)) this.fail(messageOf(error), hooks);
        this.seen = messageOf(error);
      },
    });
  }

  async stop(): Promise<void> {
    const watching = this.watcher?.stop();
    this.stopping.abort(STOPPING);
    this.attempt?.abort(STOPPING);
    const versions = [this.current, ...this.retiring.keys()];
    await Promise.all([watching, this.attempts, ...versions.map(async (it) => it?.stop(STOPPING))]);
    await Promise.all(this.retiring.values());
    await this.parts.reception.stop();
  }

  /** A transaction stays with the version that first saw it, so that its endorsements agree. */
  private versionFor(txId: string): Version {
    for (const version of this.retiring.keys()) if (version.hasBegun(txId)) return version;
    if (!this.current) throw this.notRunning();
    return this.current;
  }

  private notRunning(): Error {
    return new Error(`chaincode ${this.name} is not running: ${this.problem}`);
  }

  private async startFirst(files: Files, signal: AbortSignal): Promise<void> {
    try {
      const version = await this.launch(files, true, signal);
      await this.unlessFailing(version, signal, () => Promise.resolve());
      this.current = version;
      // For the peers that came while it started.
      version.start(this.seats).catch(() => undefined);
    } catch (error) {
      this.problem = this.describe(error);
    }
  }

  private consider(files: Files, hooks: WatchHooks): void {
    const { seen } = this;
    const inputs = inputsOf(this.parts.project, files);
    const changed = typeof seen === 'string' ? [] : changesBetween(seen, inputs, this.hasFailed);
    this.seen = inputs;
    if (typeof seen !== 'string' && changed.length === 0) return;
    this.hasFailed = false;
    this.attempt?.abort(SUPERSEDED);
    this.attempt = new AbortController();
    const { signal } = this.attempt;
    hooks.onEvent({ kind: 'building', name: this.name, changed });
    this.attempts = this.attempts.then(() => this.reload(files, signal, hooks));
  }

  private async reload(files: Files, signal: AbortSignal, hooks: WatchHooks): Promise<void> {
    const startedAt = performance.now();
    try {
      signal.throwIfAborted();
      const deployment = await deploymentOf(this.name, ownFiles(this.parts.project, files));
      const version = await this.launch(files, false, signal);
      await this.unlessFailing(version, signal, () => this.redeploy(deployment, hooks));
      this.swapTo(version);
      hooks.onEvent({ kind: 'swapped', name: this.name, tookMs: performance.now() - startedAt });
    } catch (error) {
      if (signal.aborted) return;
      this.fail(this.describe(error), hooks);
    }
    await this.tidy();
  }

  private async launch(files: Files, isFirst: boolean, signal: AbortSignal): Promise<Version> {
    const build = await this.parts.builds.build(files, isFirst, signal);
    signal.throwIfAborted();
    return new Version(build, this.parts);
  }

  /** Starts a version for every peer and then takes `step`, or else leaves nothing of it running. */
  private async unlessFailing(
    version: Version,
    signal: AbortSignal,
    step: () => Promise<void>,
  ): Promise<void> {
    const abandon = (): void => void version.stop(signal.reason as Error);
    signal.addEventListener('abort', abandon);
    try {
      await version.start(this.seats);
      await step();
      signal.throwIfAborted();
    } catch (error) {
      await version.stop(new Error('it was not taken into service'));
      throw error;
    } finally {
      signal.removeEventListener('abort', abandon);
    }
  }

  private async redeploy(deployment: Deployment, hooks: WatchHooks): Promise<void> {
    if (isDeepStrictEqual(deployment, this.defined)) return;
    this.defined = undefined;
    await hooks.redeploy(deployment);
    this.deployment = this.defined = deployment;
  }

  private swapTo(version: Version): void {
    const old = this.current;
    this.current = version;
    if (!old) return;
    this.retiring.set(
      old,
      old.retire().finally(() => this.retiring.delete(old)),
    );
  }

  private fail(problem: string, hooks: WatchHooks): void {
    if (this.stopping.signal.aborted) return;
    this.hasFailed = true;
    if (!this.current) this.problem = problem;
    hooks.onEvent({ kind: 'failed', name: this.name, problem, serving: !!this.current });
  }

  /** Without code in service all is kept, so that a mended file need not wait for an install. */
  private async tidy(): Promise<void> {
    if (!this.current) return;
    await this.parts.builds.keepOnly([this.current, ...this.retiring.keys()].map((it) => it.build));
  }

  private describe(error: unknown): string {
    return this.parts.localize(messageOf(error));
  }
}

/** Those in the contract's own folder, named from there. */
function ownFiles({ prefix }: Project, files: Files): Files {
  const own = [...files].filter(([name]) => name.startsWith(prefix));
  return new Map(own.map(([name, file]) => [name.slice(prefix.length), file]));
}

/** All but what the developer's own compiler made. */
function inputsOf({ language }: Project, files: Files): Files {
  return language === 'node' ? (unlessFaulty(files)?.inputs ?? files) : files;
}

function languageOf({ language }: Project, files: Files): string {
  if (language !== 'node') return language === 'java' ? 'Java' : 'Go';
  return unlessFaulty(files)?.isTypeScript ? 'TypeScript' : 'JavaScript';
}

/** A faulty package.json is for the build to report. */
function unlessFaulty(files: Files): ReturnType<typeof readNodeProject> | undefined {
  try {
    return readNodeProject(files);
  } catch {
    return undefined;
  }
}
