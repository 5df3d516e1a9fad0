import type { Disk } from '../../src/orderer/consensus/wal/disk.js';
import { SimulatedDisk } from './disk.js';
import { type Surroundings, TICK_MS } from './world.js';

/** The machine under one node. Whatever its process has scheduled dies with that process. */
export class Host {
  readonly #world: Surroundings;
  readonly #id: bigint;
  #disk: SimulatedDisk;
  #life = 0;

  constructor(world: Surroundings, id: bigint) {
    this.#world = world;
    this.#id = id;
    this.#disk = this.#newDisk();
  }

  mount(): Disk {
    return this.#disk.mount();
  }

  replaceDisk(): void {
    this.#disk = this.#newDisk();
  }

  crash(how: 'kill' | 'power'): void {
    this.#life++;
    this.#world.network.detach(this.#id);
    if (how === 'kill') this.#disk.kill();
    else if (this.#disk.cutPower() > 0) this.#world.note('torn write', `node ${this.#id}`);
  }

  /** Unless the node has crashed by then. */
  after(delay: number, action: () => void): void {
    const life = this.#life;
    this.#world.clock.after(delay, () => life === this.#life && action());
  }

  /** Does work that takes as long as a write. It never settles if the node crashes first. */
  slowly<T>(work: () => T): Promise<T> {
    return new Promise((resolve) => this.after(this.#latency(), () => resolve(work())));
  }

  #newDisk(): SimulatedDisk {
    const { clock, random } = this.#world;
    return new SimulatedDisk(random, (finish) => clock.after(this.#latency(), finish));
  }

  #latency(): number {
    const { random, stalls } = this.#world;
    return random.between(1, random.chance(stalls) ? 4 * TICK_MS : 10);
  }
}
