import type { Resource } from '../../channel/acl.js';
import type { OpenedProposal } from '../../wire/proposal.js';
import { type AccessControl, denialBy } from '../access.js';

/** Why the creator of a verified proposal may not use a resource, or undefined if it may. */
export function denialOf(
  access: AccessControl,
  resource: Resource,
  channelId: string,
  proposal: OpenedProposal,
): string | undefined {
  return denialBy(() => access.checkCreator(resource, channelId, proposal));
}
