import { createReadStream, createWriteStream } from 'node:fs';
import { mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { Logger } from '../../../runtime/logging/logger.js';
import type { PeerSettings } from '../../settings.js';
import { explained } from '../explain.js';
import type { ChaincodePackage } from '../package.js';
import type { Language } from '../platform.js';
import type { Engine } from './engine.js';
import {
  compilerOf,
  dockerfileOf,
  INPUT_FOLDER,
  OUTPUT_ARCHIVE,
  OUTPUT_FOLDER,
} from './recipes.js';
import { runContainer } from './run.js';

const MAX_OUTPUT_BYTES = 4 * 1024 * 1024 * 1024;

export interface ImageBuild {
  readonly engine: Engine;
  readonly chaincode: ChaincodePackage;
  readonly language: Language;
  /** The name to give it. */
  readonly image: string;
  readonly settings: PeerSettings;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly logger: Logger;
  readonly signal: AbortSignal;
}

/** Compiles a package in a throwaway container, and lays the result over the runtime image. */
export async function buildImage(build: ImageBuild): Promise<void> {
  const scratch = await mkdtemp(join(tmpdir(), 'ledgerd-image-'));
  try {
    const output = join(scratch, OUTPUT_ARCHIVE);
    await compile(build, output);
    await explained('docker image build failed', assemble(build, output));
    build.logger.info(`Built image ${build.image}`);
  } catch (error) {
    // A stream that is cut off does not say why.
    build.signal.throwIfAborted();
    throw error;
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

async function compile(build: ImageBuild, outputFile: string): Promise<void> {
  const { engine, chaincode, language, settings, env, logger, signal } = build;
  const compiler = compilerOf(language, chaincode.metadata.path, settings.chaincode, env);
  if (!(await engine.hasImage(compiler.Image, signal))) {
    logger.info(`Pulling ${compiler.Image}`);
    await explained(`Failed to pull ${compiler.Image}`, engine.pull(compiler.Image, signal));
  }
  const created = engine.create({ ...compiler, AttachStdout: true, AttachStderr: true });
  const id = await explained('Error creating container', created);
  try {
    const uploaded = engine.upload(id, INPUT_FOLDER, chaincode.code, signal);
    await explained('Error uploading input to container', uploaded);
    const run = runContainer(engine, id, logger, signal).then(({ exited }) => exited);
    const { status, description } = await explained('Error executing build', run);
    if (status !== 0) throw new Error(`Error returned from build: ${description}`);
    await explained('Error downloading output', download(build, id, outputFile));
  } finally {
    await engine.remove(id).catch((error: unknown) => {
      logger.warn(`Could not remove the build container ${id}`, { error });
    });
  }
}

/** Through a file, since a tar header needs the size first, and node_modules can be vast. */
async function download({ engine, signal }: ImageBuild, id: string, file: string): Promise<void> {
  const archive = await engine.download(id, `${OUTPUT_FOLDER}/.`, signal);
  await pipeline(archive, limited, createWriteStream(file));
}

async function* limited(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let totalBytes = 0;
  for await (const chunk of chunks) {
    totalBytes += chunk.length;
    if (totalBytes > MAX_OUTPUT_BYTES) throw new Error(`it is over ${MAX_OUTPUT_BYTES} bytes`);
    yield chunk;
  }
}

async function assemble(build: ImageBuild, outputFile: string): Promise<void> {
  const { engine, language, image, settings, signal } = build;
  const { pack } = await import('tar-stream');
  const { size } = await stat(outputFile);
  const tar = pack();
  tar.entry({ name: 'Dockerfile' }, dockerfileOf(language, settings.chaincode));
  const entry = tar.entry({ name: OUTPUT_ARCHIVE, size }) as unknown as NodeJS.WritableStream;
  const context = Readable.from(tar as AsyncIterable<Buffer>);
  // A failure here destroys the context, and so fails the request.
  const packed = pipeline(createReadStream(outputFile), entry).then(
    () => tar.finalize(),
    () => undefined,
  );
  const networkmode = settings.vm.docker.hostConfig.NetworkMode;
  try {
    await engine.build(context, { t: image, pull: settings.chaincode.pull, networkmode }, signal);
  } finally {
    context.destroy();
    tar.destroy();
    await packed;
  }
}
