import {
  type ChannelResource,
  isLocalResource,
  type LocalResource,
  localRoleFor,
  policyPathFor,
  type Resource,
} from '../channel/acl.js';
import type { ChannelConfig } from '../channel/config.js';
import { BusyError } from '../crypto/errors.js';
import { inlineVerifier, type SignatureVerifier } from '../crypto/verifier.js';
import { type Identity, type IdentityDeserializer, MspError } from '../msp/identity.js';
import type { Msp } from '../msp/msp.js';
import { missingPolicy } from '../policy/policy.js';
import { Status, StatusError } from '../runtime/grpc/status.js';
import { MSPPrincipal, MSPRole, MSPRoleType } from '../wire/pb/policies.js';
import type { OpenedProposal } from '../wire/proposal.js';
import type { SignedData } from '../wire/signing.js';
import type { Channels } from './channel.js';

class AccessDeniedError extends Error {
  override readonly name = 'AccessDeniedError';
}

/** Rethrows what failed a proof's check, telling the client to try again if it was the queue. */
export function unavailableIfBusy(error: unknown): never {
  throw error instanceof BusyError ? new StatusError(Status.UNAVAILABLE, error.message) : error;
}

/** Why `check` denies access, or undefined if it does not. */
export function denialBy(check: () => void): string | undefined {
  try {
    check();
    return undefined;
  } catch (error) {
    if (error instanceof AccessDeniedError) return error.message;
    throw error;
  }
}

/** Finds who is asking among the members of some MSPs. Throws `MspError` for anyone else. */
type Authenticate = (members: IdentityDeserializer) => Identity;

/** Decides who may use the peer's resources: by the channel's ACLs, or by a role in its own MSP. */
export class AccessControl {
  constructor(
    private readonly localMsp: Msp,
    private readonly channels: Pick<Channels, 'get'>,
    private readonly verifier: SignatureVerifier = inlineVerifier(),
  ) {}

  /** The step before `check`, on a channel: see `MspManager.proveAhead`. */
  prove(channelId: string, request: SignedData): Promise<void> | undefined {
    return this.channels.get(channelId)?.config.msps.proveAhead([request], this.verifier);
  }

  /** The step before `checkCreator`, on a channel other than the one that the proposal names. */
  proveCreator(channelId: string, proposal: OpenedProposal): Promise<void> | undefined {
    const { proposalBytes: data, signature } = proposal.signed;
    return this.prove(channelId, { identity: proposal.signatureHeader.creator, data, signature });
  }

  /** Throws `AccessDeniedError` unless the request's signer may use the resource. */
  check(resource: Resource, channelId: string, request: SignedData): void {
    this.authorize(resource, channelId, (members) => {
      const identity = members.deserialize(request.identity);
      if (identity.verify(request.data, request.signature)) return identity;
      throw new MspError('the signature is invalid');
    });
  }

  /** As `check`, for a proposal whose signature has been verified already. */
  checkCreator(resource: Resource, channelId: string, proposal: OpenedProposal): void {
    const { creator } = proposal.signatureHeader;
    const { proposalBytes, signature } = proposal.signed;
    this.authorize(resource, channelId, (members) => {
      const identity = members.deserialize(creator);
      // A pseudonym's signature holds under one issuer only, and this channel may name another.
      if (!identity.anonymous || identity.verify(proposalBytes, signature)) return identity;
      throw new MspError('the signature is invalid');
    });
  }

  private authorize(resource: Resource, channelId: string, authenticate: Authenticate): void {
    if (isLocalResource(resource)) {
      this.requireLocalRole(resource, authenticate);
      return;
    }
    const channel = this.channels.get(channelId);
    if (!channel) {
      throw new AccessDeniedError(
        `Failed to get policy manager for channel [${channelId}]: this peer has not joined it`,
      );
    }
    requirePolicy(channel.config, resource, authenticate);
  }

  private requireLocalRole(resource: LocalResource, authenticate: Authenticate): void {
    const role = localRoleFor(resource);
    const principal = MSPPrincipal.create({
      principal: MSPRole.encode({ mspIdentifier: this.localMsp.id, role }),
    });
    const refusal = refusalOf(() => authenticate(this.localMsp).mismatch(principal));
    if (refusal === undefined) return;
    const policy = role === MSPRoleType.ADMIN ? 'Admins' : 'Members';
    throw new AccessDeniedError(
      "Failed verifying that proposal's creator satisfies local MSP principal during channelless " +
        `check policy with policy [${policy}]: [${refusal}]`,
    );
  }
}

function requirePolicy(
  config: ChannelConfig,
  resource: ChannelResource,
  authenticate: Authenticate,
): void {
  const path = policyPathFor(config, resource);
  const policy = config.policy(path) ?? missingPolicy(path);
  // A policy may admit anyone, so an unknown signer is judged too, as nobody.
  const signers: Identity[] = [];
  const unknown = refusalOf(() => void signers.push(authenticate(config.msps.clients)));
  const verdict = policy.evaluate(signers);
  if (verdict.satisfied) return;
  const reason =
    verdict.explain() + (unknown === undefined ? '' : `; the signer is unknown: ${unknown}`);
  throw new AccessDeniedError(
    `Failed evaluating policy on signed data during check policy on channel [${config.channelId}] ` +
      `with policy [${path}]: [${reason}]`,
  );
}

function refusalOf(check: () => string | undefined): string | undefined {
  try {
    return check();
  } catch (error) {
    if (error instanceof MspError) return error.message;
    throw error;
  }
}
