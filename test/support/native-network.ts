// One peer with the native builder, and one of the projects in test/services.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { CHANNEL, Network } from './network.js';
import { inProject } from './processes.js';

export async function startNativeNetwork(lang, project) {
  // The whole environment, so that the toolchains find their caches and registries.
  const peerEnv = { ...process.env, CORE_CHAINCODE_NATIVE_ENABLED: 'true', CORE_VM_ENDPOINT: '' };
  const network = await Network.start({ orgs: [1], peerEnv });
  const [peer] = network.peers;
  const sources = inProject(`test/services/${project}`);
  const call = (Args) => ['-C', CHANNEL, '-n', 'cc', '-c', JSON.stringify({ Args })];
  const query = async (...args) =>
    (await network.peer(peer, 'chaincode', 'query', ...call(args))).stdout.trim();
  const flags = ['--waitForEvent', ...network.ordererFlags(peer)];
  return {
    network,
    peer,
    query,
    invoke: (...args) => network.peer(peer, 'chaincode', 'invoke', ...call(args), ...flags),
    async deploy() {
      await network.package('cc', lang, sources);
      await network.deploy('cc');
    },
    /** Installs a copy of the project with one edit. */
    async installEdited(file, from, to) {
      const [copy, edited] = [network.path('edited'), network.path('edited', file)];
      cpSync(sources, copy, { recursive: true });
      writeFileSync(edited, readFileSync(edited, 'utf8').replace(from, to));
      await network.package('edited', lang, copy);
      await network.peer(peer, 'lifecycle', 'chaincode', 'install', 'chaincode.tgz');
    },
  };
}
