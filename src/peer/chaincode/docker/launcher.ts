import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { listFolder, makeFolder, syncFolder } from '../../../ledger/storage/folders.js';
import type { Logging } from '../../../runtime/logging/logger.js';
import type { Family, Histogram, Metrics } from '../../../runtime/metrics.js';
import { messageOf } from '../../../wire/errors.js';
import type { PeerSettings } from '../../settings.js';
import { explained } from '../explain.js';
import type { Build, Launcher } from '../launch/launcher.js';
import type { ChaincodePackage } from '../package.js';
import { checkSource, languageOf } from '../platform.js';
import type { Language } from '../platform.js';
import type { PackageStore } from '../store.js';
import { runChaincode } from './container.js';
import { Engine } from './engine.js';
import { buildImage } from './image.js';
import { imageName } from './names.js';

/** What Fabric's sample core.yaml and Compose files set, for peers that use Docker or not. */
const SAMPLE_ENDPOINT = /^unix:\/\/.*\/var\/run\/docker\.sock$/;
const WITHOUT_DOCKER = "To build with this host's toolchains instead, set chaincode.native.enabled";

export interface DockerOptions {
  readonly settings: PeerSettings;
  readonly store: PackageStore;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly logging: Logging;
  readonly metrics: Metrics;
}

/** Builds `node`, `golang` and `java` packages into images, and runs those as containers. */
export class DockerLauncher implements Launcher {
  private readonly buildDuration: Family<'chaincode' | 'success', Histogram>;
  /** Someone chose the endpoint, or an installed package depends on it. */
  private needed: boolean;
  /** A folder with an empty file for each image that, if it exists, was made from other code. */
  private readonly outdated: string;

  constructor(private readonly options: DockerOptions) {
    this.needed = !SAMPLE_ENDPOINT.test(options.settings.vm.endpoint);
    this.outdated = join(options.settings.peer.fileSystemPath, 'docker', 'outdated');
    this.buildDuration = options.metrics.histogram({
      name: 'dockercontroller_chaincode_container_build_duration',
      help: 'Seconds taken to build a chaincode image.',
      labels: ['chaincode', 'success'],
    });
  }

  /** An ID does not tell the package's type, and other types must not depend on an engine. */
  find(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  /** The image is the kept build, so this is quick unless it is missing. */
  async build(chaincode: ChaincodePackage, signal: AbortSignal): Promise<Build | undefined> {
    const language = languageOf(chaincode.metadata.type);
    if (language === undefined) return undefined;
    this.needed ||= this.options.store.get(chaincode.id) !== undefined;
    const engine = await explained(
      'docker build failed',
      this.provide(chaincode, language, signal),
    );
    this.needed = true;
    const { settings, logging } = this.options;
    const runnable = { packageId: chaincode.id, language, settings, logging };
    return { kind: 'process', start: (peer) => runChaincode(engine, runnable, peer) };
  }

  /** The engine may be out of reach, so the image is replaced by the next build and not removed. */
  async forget(packageId: string): Promise<void> {
    await makeFolder(this.outdated);
    await writeFile(join(this.outdated, imageName(this.options.settings.peer, packageId)), '');
    await syncFolder(this.outdated);
  }

  async checkHealth(): Promise<void> {
    if (!this.needed) return;
    await explained('failed to ping to Docker daemon', Engine.connect(this.options.settings.vm));
  }

  /** Gives the engine, once it has the package's image. */
  private async provide(
    chaincode: ChaincodePackage,
    language: Language,
    signal: AbortSignal,
  ): Promise<Engine> {
    const { settings, env, logging } = this.options;
    const image = imageName(settings.peer, chaincode.id);
    const engine = await Engine.connect(settings.vm, signal).catch((cause: unknown) => {
      signal.throwIfAborted();
      throw new Error(`${messageOf(cause)}. ${WITHOUT_DOCKER}`, { cause });
    });
    const isOutdated = (await listFolder(this.outdated)).includes(image);
    if (!isOutdated && (await engine.hasImage(image, signal))) return engine;
    await checkSource(chaincode, language);
    const logger = logging.logger('dockercontroller');
    const startedAt = performance.now();
    let success = false;
    try {
      await buildImage({ engine, chaincode, language, image, settings, env, logger, signal });
      if (isOutdated) await rm(join(this.outdated, image), { force: true });
      success = true;
      return engine;
    } finally {
      const series = this.buildDuration.with({ chaincode: chaincode.id, success: String(success) });
      series.observe((performance.now() - startedAt) / 1000);
    }
  }
}
