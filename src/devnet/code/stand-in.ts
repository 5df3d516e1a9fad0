// The package that stands for a contract on the peers, and the launcher that knows it.
import { parseCollections } from '../../admin/peer/json-input.js';
import type { Collection } from '../../admin/peer/definition.js';
import { checkedIndexFile } from '../../peer/chaincode/index-file.js';
import { explain } from '../../peer/chaincode/explain.js';
import type {
  ChaincodeProcess,
  Launcher,
  PeerConnection,
} from '../../peer/chaincode/launch/launcher.js';
import { buildPackage, packageIdOf } from '../../peer/chaincode/package.js';
import { compareUtf8 } from '../../wire/bytes.js';
import { decodeText } from '../../wire/text.js';
import { STAND_IN_TYPE } from '../chaincode.js';
import type { Deployment } from './contract.js';
import type { Files } from './sources.js';

const INDEX_FILE = /^META-INF\/statedb\/(?:.*\/)?[^./][^/]*$/;
const COLLECTIONS_FILES = ['collections_config.json', 'collections.json'];

/** `files` are named from the contract's own folder. Throws for a faulty index or collection. */
export async function deploymentOf(name: string, files: Files): Promise<Deployment> {
  const indexes = [...files]
    .filter(([path]) => INDEX_FILE.test(path))
    .map(([path, { content }]) => checkedIndexFile({ name: path, content }))
    .sort((a, b) => compareUtf8(a.name, b.name));
  const collections = collectionsIn(files);
  const packageBytes = await buildPackage({ type: STAND_IN_TYPE, path: '', label: name }, indexes);
  return { packageBytes, packageId: packageIdOf(name, packageBytes), collections };
}

export function standInLauncher(
  name: string,
  start: (packageId: string, peer: PeerConnection) => Promise<ChaincodeProcess>,
): Launcher {
  return {
    find: () => Promise.resolve(undefined),
    build({ id, metadata }): ReturnType<Launcher['build']> {
      if (metadata.type !== STAND_IN_TYPE || metadata.label !== name) {
        return Promise.resolve(undefined);
      }
      return Promise.resolve({ kind: 'process', start: (peer) => start(id, peer) });
    },
  };
}

function collectionsIn(files: Files): Collection[] | undefined {
  for (const name of COLLECTIONS_FILES) {
    const file = files.get(name);
    try {
      if (file) return parseCollections(decodeText(file.content));
    } catch (error) {
      throw explain(name, error);
    }
  }
  return undefined;
}
