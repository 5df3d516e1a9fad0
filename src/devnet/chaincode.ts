// Chaincode as a development network takes it, and the launchers that its peers run it with.
import { fileURLToPath } from 'node:url';
import type { EndorsementPolicy } from '../admin/peer/definition.js';
import type { Build, Launcher } from '../peer/chaincode/launch/launcher.js';
import type { ChaincodePackage } from '../peer/chaincode/package.js';
import {
  type ChaincodeTerms,
  type ChannelShape,
  checkSignaturePolicy,
  type Shape,
  times,
} from './shape.js';

export const EXAMPLE_CONTRACT = {
  name: 'assets',
  folder: fileURLToPath(new URL('../../examples/contract', import.meta.url)),
};
export const CHAINCODE_NAME = /^[A-Za-z0-9]+([-_][A-Za-z0-9]+)*$/;
const APPLICATION = '/Channel/Application/';
const STANDARD_POLICIES = ['Endorsement', 'LifecycleEndorsement', 'Readers', 'Writers', 'Admins'];
/** Of a package that stands for code. Data folders hold such packages, so it cannot change. */
export const STAND_IN_TYPE = 'ledgerd-worker';

export interface Chaincode extends ChaincodeTerms {
  readonly name: string;
  /** An install package whose label is the name. */
  readonly package: Buffer;
  /** Called once for each peer that runs it, unless a later deployment brings another function. */
  readonly launcher: (mspId: string) => Launcher;
}

/** The channels that a chaincode is for. Throws if its terms do not fit them. */
export function channelsOf(
  chaincode: ChaincodeTerms & { readonly name: string },
  shape: Shape,
): ChannelShape[] {
  const { name, channels: names = shape.channels.map((it) => it.name) } = chaincode;
  if (!CHAINCODE_NAME.test(name)) {
    throw new Error(
      `${JSON.stringify(name)} cannot name a chaincode: use letters and digits, joined by - or _`,
    );
  }
  if (names.length === 0) throw new Error(`chaincode ${name} needs at least one channel`);
  return [...new Set(names)].map((wanted) => {
    const channel = shape.channels.find((it) => it.name === wanted);
    if (!channel) {
      const known = shape.channels.map((it) => it.name).join(', ');
      throw new Error(`chaincode ${name} names channel ${wanted}, but there is only ${known}`);
    }
    checkTerms(chaincode, `${name} on channel ${wanted}`, channel);
    return channel;
  });
}

function checkTerms(terms: ChaincodeTerms, what: string, channel: ChannelShape): void {
  const { signaturePolicy, channelConfigPolicy = '' } = policyOf(terms);
  if (signaturePolicy !== undefined) {
    checkSignaturePolicy(`the policy of ${what}`, signaturePolicy, channel.organizations);
  }
  const known = [...new Set([...STANDARD_POLICIES, ...Object.keys(channel.policies)])];
  const [, own] = /^\/Channel\/Application\/([^/]+)$/.exec(channelConfigPolicy) ?? [];
  if (own !== undefined && !known.includes(own)) {
    throw new Error(`the policy of ${what} is ${own}, but there is only ${known.join(', ')}`);
  }
  for (const { name, policy } of terms.collections ?? []) {
    checkSignaturePolicy(
      `the policy of collection ${name} of ${what}`,
      policy,
      channel.organizations,
    );
  }
}

/** A policy without brackets is one of the channel's, by its path or its name. */
export function policyOf({ policy = 'Endorsement' }: ChaincodeTerms): EndorsementPolicy {
  if (!/^[\w./-]+$/.test(policy)) return { signaturePolicy: policy };
  return { channelConfigPolicy: policy.startsWith('/') ? policy : APPLICATION + policy };
}

/** The launchers of every peer. They can be added while it runs. */
export class PeerLaunchers {
  readonly #byMspId = new Map<string, readonly Launchers[]>();

  constructor(private readonly shape: Shape) {
    for (const { mspId, peers } of shape.organizations) {
      const launchers = times(peers, () => new Launchers(mspId));
      this.#byMspId.set(mspId, launchers);
    }
  }

  /** For the peers of the chaincode's channels. Throws if its terms do not fit those. */
  add(chaincode: Chaincode): void {
    const mspIds = channelsOf(chaincode, this.shape).flatMap((it) => it.organizations);
    for (const peer of mspIds.flatMap((it) => this.#byMspId.get(it) ?? [])) peer.add(chaincode);
  }

  of(mspId: string, index: number): Launcher[] {
    return this.#byMspId.get(mspId)?.slice(index, index + 1) ?? [];
  }
}

/** One peer's, by chaincode. */
class Launchers implements Launcher {
  readonly #byName = new Map<string, { source: Chaincode['launcher']; launcher: Launcher }>();

  constructor(private readonly mspId: string) {}

  add({ name, launcher: source }: Chaincode): void {
    if (this.#byName.get(name)?.source === source) return;
    this.#byName.set(name, { source, launcher: source(this.mspId) });
  }

  async find(packageId: string): Promise<Build | undefined> {
    const label = packageId.slice(0, packageId.lastIndexOf(':'));
    return this.#byName.get(label)?.launcher.find(packageId);
  }

  async build(chaincode: ChaincodePackage, signal: AbortSignal): Promise<Build | undefined> {
    const { label, type } = chaincode.metadata;
    const launcher = this.#byName.get(label)?.launcher;
    if (launcher || type !== STAND_IN_TYPE) return launcher?.build(chaincode, signal);
    throw new Error(
      `an earlier run deployed ${label}, and this one does not have its code; ` +
        'name its folder too, or start afresh with --reset',
    );
  }
}
