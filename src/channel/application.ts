import type { ConfigGroup } from '../wire/pb/config.js';
import { MSPConfig } from '../wire/pb/msp.js';
import { ACLs, AnchorPeers, type AnchorPeer } from '../wire/pb/peer.js';
import {
  applicationCapabilities,
  requireKnownCapabilities,
  type ApplicationCapabilities,
} from './capabilities.js';
import { ConfigError } from './errors.js';
import { readOrganizations, type MspRegistry, type Organization } from './organizations.js';
import { CapabilityNames, readValues } from './values.js';

export interface ApplicationOrganization extends Organization {
  readonly anchorPeers: readonly AnchorPeer[];
}

export interface ApplicationConfig {
  readonly capabilities: ApplicationCapabilities;
  /** By name. */
  readonly organizations: ReadonlyMap<string, ApplicationOrganization>;
  /** The absolute policy path of each resource whose default is overridden. */
  readonly acls: ReadonlyMap<string, string>;
}

export function readApplicationConfig(group: ConfigGroup, msps: MspRegistry): ApplicationConfig {
  const values = readValues(group, { ACLs, Capabilities: CapabilityNames });
  const capabilities = applicationCapabilities(values.Capabilities);
  if (group.values.has('ACLs') && !capabilities.acls) {
    requireKnownCapabilities(capabilities);
    throw new ConfigError(
      'ACLs may not be specified without the required capability, V1_2 or later',
    );
  }
  const organizations = readOrganizations(group, (name, orgGroup) => {
    const { MSP, AnchorPeers: anchors } = readValues(orgGroup, { MSP: MSPConfig, AnchorPeers });
    return { ...msps.organization(name, MSP), anchorPeers: anchors.anchorPeers };
  });
  return { capabilities, organizations, acls: absolutePolicyPaths(values.ACLs) };
}

function absolutePolicyPaths({ acls }: ACLs): Map<string, string> {
  const paths = new Map<string, string>();
  for (const [resource, { policyRef }] of acls) {
    if (policyRef === '') continue;
    paths.set(
      resource,
      policyRef.startsWith('/') ? policyRef : `/Channel/Application/${policyRef}`,
    );
  }
  return paths;
}
