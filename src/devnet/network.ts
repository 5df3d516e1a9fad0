// A whole network in this process, on what its folder holds from earlier runs.
import { existsSync, mkdirSync } from 'node:fs';
import type { PeerHost } from '../peer/start.js';
import { Cleanup } from '../runtime/cleanup.js';
import { type Chaincode, PeerLaunchers } from './chaincode.js';
import type { Connection } from './connection.js';
import {
  caFolder,
  DataFolder,
  envFile,
  genesisFile,
  ordererFolder,
  peerFolder,
  replaceFile,
  WORK_FOLDER,
} from './folder.js';
import type { Material } from './material.js';
import { Ports } from './ports.js';
import {
  continuedShape,
  encodeRecord,
  type NetworkRecord,
  readRecord,
  RECORD_FILE,
} from './record.js';
import { type NetworkDescription, type Shape, shapeOf, times } from './shape.js';

/** Given a folder for builds, and a way to be stopped after the peers. */
export type ChaincodeOpener = (folder: string, cleanup: Cleanup) => Promise<readonly Chaincode[]>;

export interface DevOptions extends Pick<PeerHost, 'logging' | 'env'> {
  /** Without one, a temporary folder that `stop` removes. */
  readonly folder?: string | undefined;
  /** With 0, each listener takes any free port. */
  readonly firstPort: number;
  /** What it leaves out is as the folder has it, or else the default. */
  readonly description?: NetworkDescription | undefined;
  /** Deployed before the start resolves. */
  readonly chaincodes?: readonly Chaincode[] | ChaincodeOpener | undefined;
  /** Deletes what earlier runs left in the folder. */
  readonly reset?: boolean | undefined;
}

export interface DevNetwork {
  readonly folder: string;
  readonly shape: Shape;
  readonly material: Material;
  /** As of the last deployment. */
  readonly connection: Connection;
  /** The same, as JSON. */
  readonly connectionFile: string;
  /**
   * Resolves once any member's gateway can have a transaction endorsed. Another package, policy or
   * set of collections under a known name makes its next sequence. Calls take turns.
   */
  deploy(chaincode: Chaincode): Promise<void>;
  stop(): Promise<void>;
}

/** Starts a network, or fails having left nothing running. */
export function startDevNetwork(options: DevOptions): Promise<DevNetwork> {
  return Cleanup.onFailure(async (cleanup) => {
    const { description = {}, firstPort, chaincodes: given = [] } = options;
    // A description that is at fault must not cost the data.
    if (options.reset) shapeOf(description);
    const folder = await DataFolder.open(options.folder, cleanup);
    const before = options.reset ? undefined : readRecord(folder.path);
    const shape = before
      ? continuedShape(description, before.shape, folder.path)
      : shapeOf(description);
    const ports = new Ports(firstPort, shape);
    // Only a genesis block binds them, so a start that found its ports taken can try others.
    const isBound = before?.shape.channels.some((it) =>
      existsSync(folder.at(genesisFile(it.name))),
    );
    const clusterPorts = before && isBound ? before.clusterPorts : await ports.cluster();
    if (options.reset) await folder.reset();

    const work = folder.at(WORK_FOLDER);
    mkdirSync(work, { recursive: true, mode: 0o700 });
    const chaincodes = typeof given === 'function' ? await given(work, cleanup) : given;
    const launchers = new PeerLaunchers(shape);
    // Before the nodes' modules are even loaded, so that the code starts up beside them.
    for (const chaincode of chaincodes) launchers.add(chaincode);
    remember(folder, { shape, clusterPorts });

    const { RunningNetwork } = await import('./running.js');
    const plan = { folder: folder.path, shape, ports, clusterPorts, launchers };
    return RunningNetwork.start(
      { ...plan, logging: options.logging, env: options.env },
      chaincodes,
      cleanup,
    );
  });
}

function remember(folder: DataFolder, record: NetworkRecord): void {
  const { organizations, orderers, channels, ca } = record.shape;
  folder.claim([
    ...times(orderers, ordererFolder),
    ...organizations.flatMap(({ peers }, organization) =>
      times(peers, (index) => peerFolder({ organization, index })),
    ),
    ...(ca ? times(organizations.length, caFolder) : []),
    ...organizations.map(({ name }) => envFile(name)),
    ...channels.map(({ name }) => genesisFile(name)),
  ]);
  replaceFile(folder.at(RECORD_FILE), encodeRecord(record), { flush: true });
}
