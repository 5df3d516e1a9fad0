// The chaincode folders of one run: opened before the nodes start, and watched once they serve.
import type { Writable } from 'node:stream';
import { type Chaincode, channelsOf } from '../../devnet/chaincode.js';
import {
  type ContractHost,
  type Deployment,
  type DevContract,
  openContract,
} from '../../devnet/code/contract.js';
import { contractNameOf, detectProject } from '../../devnet/code/project.js';
import { describeReload } from '../../devnet/code/report.js';
import type { DevNetwork } from '../../devnet/network.js';
import type { Shape } from '../../devnet/shape.js';
import type { Cleanup } from '../../runtime/cleanup.js';
import type { WantedChaincode } from './file.js';

/** A build that takes longer than this is worth a word. */
const QUIET_WAIT_MS = 1500;

export class FolderChaincode {
  readonly #launcher: Chaincode['launcher'] = (mspId) => this.contract.launcher(mspId);

  constructor(
    readonly wanted: WantedChaincode,
    readonly contract: DevContract,
  ) {}

  /** Collections that were asked for replace the folder's own. */
  chaincode(deployment: Deployment = this.contract.deployment): Chaincode {
    const { channels, policy, collections = deployment.collections } = this.wanted;
    const code = { package: deployment.packageBytes, launcher: this.#launcher };
    return { name: this.contract.name, channels, policy, collections, ...code };
  }

  watch(network: DevNetwork, stdout: Writable): void {
    this.contract.watch({
      onEvent: (event) => stdout.write(describeReload(event)),
      redeploy: (deployment) => network.deploy(this.chaincode(deployment)),
    });
  }
}

/** Finds a slip of the hand without opening anything, so that it need not cost a reset. */
export function checkChaincodes(all: readonly WantedChaincode[], shape: Shape): void {
  refuseNamesakes(all);
  for (const wanted of all) {
    detectProject(wanted.folder);
    channelsOf({ ...wanted, name: wanted.name ?? contractNameOf(wanted.folder) }, shape);
  }
}

export async function openChaincodes(
  all: readonly WantedChaincode[],
  host: ContractHost,
  cleanup: Cleanup,
): Promise<FolderChaincode[]> {
  refuseNamesakes(all);
  const opened: FolderChaincode[] = [];
  for (const wanted of all) {
    const contract = await openContract({ folder: wanted.folder, name: wanted.name }, host);
    cleanup.defer(() => contract.stop());
    opened.push(new FolderChaincode(wanted, contract));
  }
  return opened;
}

/** Waits for the first builds in the background, so that Ctrl+C need not wait for a compiler. */
export function greetAndWatch(
  network: DevNetwork,
  chaincodes: readonly FolderChaincode[],
  greeting: string,
  stdout: Writable,
  cleanup: Cleanup,
): void {
  const building = new Set(chaincodes.map(({ contract }) => contract.name));
  const notice = setTimeout(
    () => stdout.write(`Building ${[...building].join(', ')}...\n`),
    QUIET_WAIT_MS,
  );
  let isStopping = false;
  cleanup.defer(() => {
    isStopping = true;
    clearTimeout(notice);
  });
  const builds = chaincodes.map(({ contract }) =>
    contract.ready().finally(() => building.delete(contract.name)),
  );
  // A build that failed is reported by its watch.
  void Promise.allSettled(builds).then(() => {
    if (isStopping) return;
    clearTimeout(notice);
    stdout.write(greeting);
    for (const chaincode of chaincodes) chaincode.watch(network, stdout);
  });
}

function refuseNamesakes(all: readonly WantedChaincode[]): void {
  const folders = new Map<string, string>();
  for (const { folder, name = contractNameOf(folder) } of all) {
    const other = folders.get(name);
    if (other !== undefined) {
      throw new Error(`${other} and ${folder} are both named ${name}; give one as NAME=DIR`);
    }
    folders.set(name, folder);
  }
}
