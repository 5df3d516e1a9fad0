import { checkEntries, checkOptions } from './options.js';
import type { Network, NetworkOptions } from './types.js';

/**
 * Starts a network in this process, with its channels made and joined. By default it has one
 * organisation with one peer, one orderer, `mychannel` and TLS. Several may run at once.
 *
 * @example
 * await using network = await startNetwork({ organizations: 2 });
 * const { channel, name } = await network.deploy(AssetContract);
 * const contract = connect(network.gatewayOptions()).getNetwork(channel).getContract(name);
 */
export async function startNetwork(options: NetworkOptions = {}): Promise<Network> {
  checkOptions('startNetwork', options, {
    organizations: true,
    peers: true,
    orderers: true,
    consensus: true,
    channels: true,
    tls: true,
    ca: true,
    logging: true,
  });
  checkEntries('an organisation', options.organizations, {
    name: true,
    mspId: true,
    peers: true,
    users: true,
  });
  checkEntries('a channel', options.channels, {
    name: true,
    organizations: true,
    policies: true,
    batchTimeoutMs: true,
    batchSize: true,
  });
  // A script that only administers other nodes does not pay for loading both roles.
  const { TestNetwork } = await import('./network.js');
  return TestNetwork.start(options);
}
