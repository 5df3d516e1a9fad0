// Runs containers' own commands and variables as processes. Only two things are rewritten: a path
// in an image or a volume becomes one in the checkout or a temporary folder, and 0.0.0.0 becomes
// a loopback address that is the container's alone. Names, ports and certificates stay as written.
import { randomInt } from 'node:crypto';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { inProject, launch, LEDGERD, succeed } from '../../support/processes.js';
import { folderWith } from '../../support/runtime.js';
import { imageOf } from './dockerfile.js';

const IN_EVERY_IMAGE = {
  '/opt/ledgerd': inProject('.').replace(/\/$/, ''),
  '/etc/hyperledger/fabric': inProject('sampleconfig'),
};

export interface Container {
  /** Its host name. */
  name: string;
  /** A stage of the Dockerfile. */
  image: string;
  command?: string[];
  env?: Record<string, string>;
  workingDir?: string;
  /** The volume at each path. */
  mounts?: Record<string, string>;
}

export class Cluster {
  readonly #dir = folderWith();
  readonly #subnet = `127.${randomInt(1, 255)}.${randomInt(255)}`;
  readonly hosts: Record<string, string>;

  private constructor(names: string[]) {
    this.hosts = Object.fromEntries(names.map((name, at) => [name, `${this.#subnet}.${at + 1}`]));
  }

  static async of(names: string[]) {
    const cluster = new Cluster(names);
    const bin = cluster.volume('.bin');
    await succeed(process.execPath, [LEDGERD, 'shims', bin]);
    symlinkSync(LEDGERD, join(bin, 'ledgerd'));
    symlinkSync(process.execPath, join(bin, 'node'));
    return cluster;
  }

  volume(name: string) {
    mkdirSync(join(this.#dir, name), { recursive: true });
    return join(this.#dir, name);
  }

  start(container: Container) {
    return launch(...this.#translate(container));
  }

  /** Resolves to the output of a container that must succeed. */
  async run(container: Container) {
    const { code, stdout, stderr } = await this.start(container).ended;
    if (code !== 0) throw new Error(`${container.name} exited with ${code}:\n${stdout}${stderr}`);
    return stdout;
  }

  #translate(container: Container) {
    const image = imageOf(container.image);
    const rewrite = (text: string) => this.#rewrite(text, container);
    const [program, ...args] = (container.command ?? image.command).map(rewrite);
    const variables = Object.entries({ ...image.env, ...container.env });
    const env = {
      ...Object.fromEntries(variables.map(([name, value]) => [name, rewrite(value)])),
      PATH: `${this.volume('.bin')}:${process.env.PATH}`,
      NODE_OPTIONS: `--import=${new URL('hosts.js', import.meta.url)}`,
      CLUSTER_HOSTS: JSON.stringify(this.hosts),
    };
    const cwd = container.workingDir ? rewrite(container.workingDir) : this.volume('.root');
    return [program, args, { env, cwd }] as const;
  }

  #rewrite(text: string, { name, mounts = {} }: Container) {
    if (!text.startsWith('/')) return text.replace(/^0\.0\.0\.0/, this.hosts[name]);
    const volumes = Object.entries(mounts).map(([path, volume]) => [path, this.volume(volume)]);
    for (const [path, folder] of [...volumes, ...Object.entries(IN_EVERY_IMAGE)]) {
      if (`${text}/`.startsWith(`${path}/`)) return folder + text.slice(path.length);
    }
    throw new Error(`${name} uses ${text}, which is in neither its image nor a volume`);
  }
}
