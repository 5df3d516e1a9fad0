import type { ChannelConfig } from '../../channel/config.js';
import { MspType } from '../../msp/msp.js';
import { splitAddress } from '../../runtime/address.js';
import type { ConfigResult, Endpoint, Endpoints } from '../../wire/pb/discovery.js';
import { FabricMSPConfig, MSPConfig } from '../../wire/pb/msp.js';

/** What a client needs to reach a channel: its X.509 MSPs, and its orderers by MSP ID. */
export function configResult(config: ChannelConfig): ConfigResult {
  const msps = new Map<string, FabricMSPConfig>();
  for (const section of ['Orderer', 'Application']) {
    for (const { values } of config.root.groups.get(section)?.groups.values() ?? []) {
      const encoded = values.get('MSP');
      const msp = encoded && MSPConfig.decode(encoded.value);
      if (msp?.type !== MspType.x509) continue;
      const x509 = FabricMSPConfig.decode(msp.config);
      msps.set(x509.name, x509);
    }
  }
  return { msps, orderers: orderersOf(config) };
}

/** If no organisation has endpoints of its own, each is given the channel's global addresses. */
function orderersOf({ orderer, ordererEndpoints }: ChannelConfig): Map<string, Endpoints> {
  const organizations = [...(orderer?.organizations.values() ?? [])];
  const hasOwn = organizations.some(({ endpoints }) => endpoints.length > 0);
  const orderers = new Map<string, Endpoints>();
  for (const { mspId, endpoints } of organizations) {
    const own = hasOwn ? endpoints : ordererEndpoints.map(({ address }) => address);
    const others = hasOwn ? (orderers.get(mspId)?.endpoint ?? []) : [];
    orderers.set(mspId, { endpoint: [...others, ...own.flatMap(unlessInvalid)] });
  }
  return orderers;
}

/** Nothing checks an address as it enters the configuration. */
function unlessInvalid(address: string): Endpoint[] {
  try {
    return [splitAddress(address)];
  } catch {
    return [];
  }
}
