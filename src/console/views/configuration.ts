import { allConsenters } from '../../admin/governance/cluster/consenters.js';
import { addressOf } from '../../admin/governance/forms.js';
import { heldCertificates, summarize } from '../../admin/governance/summary.js';
import { ChannelConfig } from '../../channel/config.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import { lastConfigIndex } from '../../wire/block.js';
import { Config } from '../../wire/pb/config.js';
import type { ChannelDetail, Organization } from '../api.js';
import type { Chain } from '../chain.js';
import { factsOf } from './values.js';

export async function channelDetail(chain: Chain): Promise<ChannelDetail> {
  // A peer that joined from a snapshot has the configuration, but perhaps not its block.
  const proto = Config.decode(await chain.ask('cscc', 'GetChannelConfig', chain.id));
  const config = new ChannelConfig(chain.id, proto);
  const { settings, warnings } = summarize(config, new Date());
  const levels = { Channel: config, Orderer: config.orderer, Application: config.application };
  return {
    name: chain.id,
    sequence: String(config.sequence),
    configBlock: await configBlockOf(chain),
    capabilities: Object.entries(levels).flatMap(([level, section]) =>
      section ? { level, names: section.capabilities.names } : [],
    ),
    ordering: orderingOf(config),
    organizations: organizationsOf(config),
    policies: settings
      .filter(({ kind }) => kind === 'policy')
      .map(({ path, text }) => ({ path, rule: text.join('') })),
    acls: [...(config.application?.acls ?? [])].map(([resource, policy]) => ({ resource, policy })),
    certificates: heldCertificates(config).map((it) => ({
      role: it.role,
      ...factsOf(it.certificate),
    })),
    warnings,
  };
}

async function configBlockOf(chain: Chain): Promise<number | undefined> {
  const { first, height } = await chain.extent();
  return height > first ? Number(lastConfigIndex(await chain.block(height - 1))) : undefined;
}

function orderingOf(config: ChannelConfig): ChannelDetail['ordering'] {
  if (!config.orderer) return undefined;
  const { consensusType, batchTimeoutMs, batchSize } = config.orderer;
  const { maxMessageCount, preferredMaxBytes, absoluteMaxBytes } = batchSize;
  return {
    consensus: consensusType,
    consenters: allConsenters(config).map(addressOf),
    batchTimeout: formatDuration(batchTimeoutMs),
    maxMessageCount,
    preferredMaxBytes,
    absoluteMaxBytes,
  };
}

function organizationsOf({ application, orderer }: ChannelConfig): Organization[] {
  const members = [...(application?.organizations.values() ?? [])].map(
    ({ name, mspId, anchorPeers }): Organization => ({
      name,
      mspId,
      role: 'application',
      endpoints: anchorPeers.map(addressOf),
    }),
  );
  const orderers = [...(orderer?.organizations.values() ?? [])].map(
    ({ name, mspId, endpoints }): Organization => ({ name, mspId, role: 'orderer', endpoints }),
  );
  return [...members, ...orderers];
}
