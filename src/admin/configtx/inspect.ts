import { readFileSync } from 'node:fs';
import { messageOf } from '../../wire/errors.js';
import { Block, Envelope } from '../../wire/pb/common.js';
import { ConfigGroup } from '../../wire/pb/config.js';
import type { AnyCodec } from '../config-json/contents.js';
import { toDeepJson, type Json } from '../config-json/to-json.js';
import { applicationOrganizationGroup, ordererOrganizationGroup } from './organization-groups.js';
import type { OrganizationProfile } from './profile.js';

export function inspectBlock(path: string): Json {
  return inspectFile(path, 'block', Block);
}

export function inspectTransaction(path: string): Json {
  return inspectFile(path, 'transaction', Envelope);
}

/** The group that adds an organisation to a channel: as an orderer if it has orderer endpoints. */
export function inspectOrganization(organization: OrganizationProfile): Json {
  const group = organization.ordererEndpoints?.length
    ? ordererOrganizationGroup(organization)
    : applicationOrganizationGroup(organization);
  return toDeepJson(ConfigGroup, group);
}

function inspectFile(path: string, what: string, codec: AnyCodec): Json {
  try {
    return toDeepJson(codec, codec.decode(readFileSync(path)));
  } catch (error) {
    throw new Error(`could not read ${what} ${path}: ${messageOf(error)}`, { cause: error });
  }
}
