// Which ports a development network's nodes listen on.
import { createServer } from 'node:net';
import { listen, MAX_PORT, splitAddress } from '../runtime/address.js';
import { silentLogger } from '../runtime/logging/logger.js';
import type { Shape } from './shape.js';

export const LOOPBACK = '127.0.0.1';

const PORTS_A_NODE = 3;
/** The first orderer and the first peer interleave, to give Fabric's usual 7050, 7051 and 7052. */
const FIRST_ORDERER_OFFSETS = [0, 3, 4] as const;
const FIRST_PEER_OFFSETS = [1, 2, 5] as const;
/** Beyond the nodes of the largest network, so that no change of shape moves a CA. */
const FIRST_CA_OFFSET = 150;
const PORTS_A_CA = 2;
export const MAX_FIRST_PORT = MAX_PORT + 1 - 2 * PORTS_A_NODE;

export interface NodePorts {
  readonly main: number;
  /** A peer's chaincode listener, or an orderer's channel participation API. */
  readonly side: number;
  readonly operations: number;
}

/**
 * Lays the ports out in a row: the first orderer, each organisation's first peer, the other
 * orderers, the cluster's listeners, and the other peers. So adding a peer moves no node's first port.
 */
export class Ports {
  constructor(
    /** With 0, each listener takes any free port. */
    private readonly first: number,
    private readonly shape: Shape,
  ) {}

  orderer(index: number): NodePorts {
    if (index === 0) return this.at(FIRST_ORDERER_OFFSETS);
    return this.from(PORTS_A_NODE * (this.shape.organizations.length + index));
  }

  peer(organization: number, index: number): NodePorts {
    if (index === 0) {
      if (organization === 0) return this.at(FIRST_PEER_OFFSETS);
      return this.from(PORTS_A_NODE * (organization + 1));
    }
    const slot = (index - 1) * this.shape.organizations.length + organization;
    return this.from(this.clusterOffset + this.consenters + PORTS_A_NODE * slot);
  }

  ca(organization: number): Omit<NodePorts, 'side'> {
    const offset = FIRST_CA_OFFSET + PORTS_A_CA * organization;
    return { main: this.port(offset), operations: this.port(offset + 1) };
  }

  /** The cluster's listeners. A channel names them for good, so even free ones are chosen beforehand. */
  async cluster(): Promise<number[]> {
    if (this.first === 0) return freePorts(this.consenters);
    return Array.from({ length: this.consenters }, (_, at) => this.port(this.clusterOffset + at));
  }

  private get consenters(): number {
    return this.shape.consensus === 'solo' ? 0 : this.shape.orderers;
  }

  private get clusterOffset(): number {
    return PORTS_A_NODE * (this.shape.organizations.length + this.shape.orderers);
  }

  private from(offset: number): NodePorts {
    return this.at([offset, offset + 1, offset + 2]);
  }

  private at([main, side, operations]: readonly [number, number, number]): NodePorts {
    return { main: this.port(main), side: this.port(side), operations: this.port(operations) };
  }

  private port(offset: number): number {
    if (this.first + offset > MAX_PORT) {
      throw new Error(`there are too few ports from ${this.first} up; choose a lower --port`);
    }
    return this.first === 0 ? 0 : this.first + offset;
  }
}

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer());
  const anywhere = { address: `${LOOPBACK}:0`, setting: "the cluster's listener" };
  try {
    const addresses = await Promise.all(servers.map((it) => listen(it, anywhere, silentLogger)));
    return addresses.map((address) => splitAddress(address).port);
  } finally {
    await Promise.all(servers.map((server) => new Promise((done) => server.close(done))));
  }
}
