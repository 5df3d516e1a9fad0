import { isDeepStrictEqual } from 'node:util';
import type { Deployments } from './catalog.js';
import { LIFECYCLE_NAMESPACE } from '../definitions.js';

/** As peers tell one another of it. As in Fabric, the version is the sequence, if there is one. */
interface AdvertisedChaincode {
  readonly name: string;
  readonly version: string;
}

export type RunnableListener = (
  channelId: string,
  chaincodes: readonly AdvertisedChaincode[],
) => void;

/** Announces the chaincode that this peer's organisation has approved and that is installed here. */
export class Advertiser {
  private readonly byChannel = new Map<string, AdvertisedChaincode[]>();
  private readonly listeners: RunnableListener[] = [];

  subscribe(listener: RunnableListener): void {
    this.listeners.push(listener);
    for (const [channelId, chaincodes] of this.byChannel) listener(channelId, chaincodes);
  }

  update(channelId: string, deployments: Deployments): void {
    const chaincodes = [...deployments]
      .filter(([, { packageId }]) => packageId !== undefined)
      .map(([name, { definition }]) => ({
        name,
        version: String(definition.sequence || definition.version),
      }))
      .concat({ name: LIFECYCLE_NAMESPACE, version: '1' });
    if (isDeepStrictEqual(chaincodes, this.byChannel.get(channelId))) return;
    this.byChannel.set(channelId, chaincodes);
    for (const listener of this.listeners) listener(channelId, chaincodes);
  }
}
