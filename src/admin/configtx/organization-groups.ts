import { within } from '../../channel/errors.js';
import { OrdererAddresses, type ConfigGroup, type ConfigValue } from '../../wire/pb/config.js';
import { MSPConfig } from '../../wire/pb/msp.js';
import { AnchorPeers } from '../../wire/pb/peer.js';
import { configGroup, configPolicies, configValue, listValue } from './group.js';
import type { OrganizationProfile } from './profile.js';

export function applicationOrganizationGroup(organization: OrganizationProfile): ConfigGroup {
  return organizationGroup(organization, {
    AnchorPeers: listValue(organization.anchorPeers, (anchorPeers) =>
      AnchorPeers.encode({ anchorPeers }),
    ),
  });
}

export function ordererOrganizationGroup(organization: OrganizationProfile): ConfigGroup {
  return organizationGroup(organization, {
    Endpoints: listValue(organization.ordererEndpoints, (addresses) =>
      OrdererAddresses.encode({ addresses }),
    ),
  });
}

export function organizationGroup(
  { name, msp, policies }: OrganizationProfile,
  values: Record<string, ConfigValue | undefined> = {},
): ConfigGroup {
  if (msp === undefined) return configGroup({});
  return configGroup({
    values: { MSP: configValue(MSPConfig.encode(msp)), ...values },
    policies: within(`organization ${name}`, () => configPolicies(policies)),
  });
}

export function groupsByName(
  organizations: readonly OrganizationProfile[],
  encode: (organization: OrganizationProfile) => ConfigGroup,
): Record<string, ConfigGroup> {
  return Object.fromEntries(organizations.map((it) => [it.name, encode(it)]));
}
