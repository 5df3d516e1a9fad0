import type { ConfigGroup } from '../wire/pb/config.js';
import { MSPConfig } from '../wire/pb/msp.js';
import { Policy } from '../wire/pb/policies.js';
import { type MspRegistry, type Organization, readOrganizations } from './organizations.js';
import { readValues } from './values.js';

/** Organisations that a system channel lets create channels among themselves. */
export interface ConsortiumConfig {
  /** By name. */
  readonly organizations: ReadonlyMap<string, Organization>;
  /** It is judged as a policy of the new channel's `Application` group. */
  readonly creationPolicy: Policy;
}

/** By name. Their MSPs count as the channel's own. */
export function readConsortiums(
  { groups }: ConfigGroup,
  msps: MspRegistry,
): Map<string, ConsortiumConfig> {
  const read = (consortium: ConfigGroup): ConsortiumConfig => ({
    creationPolicy: readValues(consortium, { ChannelCreationPolicy: Policy }).ChannelCreationPolicy,
    organizations: readOrganizations(consortium, (name, group) =>
      msps.organization(name, readValues(group, { MSP: MSPConfig }).MSP),
    ),
  });
  return new Map([...groups].map(([name, group]) => [name, read(group)]));
}
