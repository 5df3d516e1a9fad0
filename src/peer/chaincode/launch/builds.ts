import { MAX_TIMER_MS } from '../../../runtime/backoff.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import { formatDuration } from '../../../runtime/settings/duration.js';
import { explained } from '../explain.js';
import { parsePackage } from '../package.js';
import type { ChaincodePackage, OpenPackage } from '../package.js';
import { languageOf } from '../platform.js';
import type { InstalledPackage, PackageStore } from '../store.js';
import type { Build, Launcher } from './launcher.js';

export interface BuildsOptions {
  readonly store: PackageStore;
  readonly openPackage: OpenPackage;
  readonly launchers: readonly Launcher[];
  readonly timeoutMs: number;
  readonly logger: Logger;
}

/** Installs packages and finds or makes their builds. Work on one package goes in turn. */
export class Builds {
  private readonly turns = new Map<string, Promise<unknown>>();
  private readonly running = new Set<AbortController>();
  private stopped: Error | undefined;

  constructor(private readonly options: BuildsOptions) {}

  /** Builds before it stores, so that not even a crash leaves a package installed but unbuilt. */
  async install(bytes: Buffer): Promise<InstalledPackage> {
    const { store, logger } = this.options;
    const chaincode = await explained(
      'could not parse as a chaincode install package',
      parsePackage(bytes),
    );
    const { id, metadata } = chaincode;
    return this.inTurn(id, async () => {
      if (await this.isIntact(id)) {
        throw new Error(`chaincode already successfully installed (package ID '${id}')`);
      }
      const built = this.find(id).then((kept) => kept ?? this.build(chaincode));
      await explained('could not build chaincode', built);
      const saved = store.save(metadata.label, bytes);
      const installed = await explained('could not save cc install package', saved);
      logger.info(`Successfully installed chaincode with package ID '${id}'`);
      return installed;
    });
  }

  /** The build of an installed package, made again if none was kept. */
  get(packageId: string): Promise<Build> {
    return this.inTurn(packageId, async () => {
      const kept = await this.find(packageId);
      return kept ?? this.build(await this.options.openPackage(packageId));
    });
  }

  forget(packageId: string): Promise<void> {
    return this.inTurn(packageId, async () => {
      for (const launcher of this.options.launchers) await launcher.forget?.(packageId);
    });
  }

  async stop(reason: Error): Promise<void> {
    this.stopped = reason;
    for (const build of this.running) build.abort(reason);
    await Promise.allSettled(this.turns.values());
  }

  /** A damaged file is mended by installing its package again. */
  private isIntact(packageId: string): Promise<boolean> {
    return this.options.store.load(packageId).then(
      () => true,
      () => false,
    );
  }

  private async find(packageId: string): Promise<Build | undefined> {
    for (const launcher of this.options.launchers) {
      const build = await launcher.find(packageId);
      if (build !== undefined) return build;
    }
    return undefined;
  }

  private async build(chaincode: ChaincodePackage): Promise<Build> {
    if (this.stopped) throw this.stopped;
    const { launchers, timeoutMs } = this.options;
    const running = new AbortController();
    const expire = (): void => {
      const limit = `chaincode.installTimeout is ${formatDuration(timeoutMs)}`;
      running.abort(new Error(`timeout expired while building the package (${limit})`));
    };
    const timer = setTimeout(expire, Math.min(timeoutMs, MAX_TIMER_MS));
    this.running.add(running);
    try {
      for (const launcher of launchers) {
        const build = await launcher.build(chaincode, running.signal);
        if (build !== undefined) return build;
      }
    } finally {
      clearTimeout(timer);
      this.running.delete(running);
    }
    throw noBuilderFor(chaincode.metadata.type);
  }

  private async inTurn<T>(packageId: string, work: () => Promise<T>): Promise<T> {
    const turn = (this.turns.get(packageId) ?? Promise.resolve()).then(work, work);
    this.turns.set(packageId, turn);
    try {
      return await turn;
    } finally {
      if (this.turns.get(packageId) === turn) this.turns.delete(packageId);
    }
  }
}

function noBuilderFor(type: string): Error {
  const remedy = languageOf(type)
    ? "set chaincode.native.enabled to build it with this host's toolchain or vm.endpoint to " +
      'build it in Docker, add a builder'
    : 'add one';
  return new Error(
    `no builder takes this package of type '${type}': ${remedy} that detects it to ` +
      "chaincode.externalBuilders, or run the chaincode as a server and install a 'ccaas' " +
      'package that holds its connection.json',
  );
}
