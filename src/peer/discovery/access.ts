import { LRUCache } from 'lru-cache';
import type { ChannelConfig } from '../../channel/config.js';
import type { Msp } from '../../msp/msp.js';
import { signedByOutOf } from '../../policy/language.js';
import { evaluateSigned, type Policy, type Verdict } from '../../policy/policy.js';
import { rolePrincipal } from '../../policy/principals.js';
import { compileSignaturePolicy } from '../../policy/signature-policy.js';
import { sha256 } from '../../wire/bytes.js';
import { MSPRoleType } from '../../wire/pb/policies.js';
import type { SignedData } from '../../wire/signing.js';
import type { PeerSettings } from '../settings.js';

const WRITERS = '/Channel/Application/Writers';

/** Why the signer may not ask about a channel, or about the peer if there is none. */
export type Guard = (config: ChannelConfig | undefined) => string | undefined;

/** A channel's writers may ask about it, and the organisation's admins or members about the peer. */
export class DiscoveryAccess {
  readonly #localPolicy: Policy;
  readonly #maxAdmitted: number;
  /** Only requests that were admitted, so that strangers cannot push members out. */
  readonly #admitted = new WeakMap<ChannelConfig | Msp, LRUCache<string, true>>();

  constructor(
    private readonly localMsp: Msp,
    settings: PeerSettings['peer']['discovery'],
  ) {
    const role = settings.orgMembersAllowedAccess ? MSPRoleType.MEMBER : MSPRoleType.ADMIN;
    const principal = rolePrincipal(localMsp.id, role);
    this.#localPolicy = compileSignaturePolicy(signedByOutOf(1, [principal]));
    this.#maxAdmitted = settings.authCacheEnabled ? settings.authCacheMaxSize : 0;
  }

  /** Judges one request, at most once for each channel however many queries it holds. */
  guard(request: SignedData): Guard {
    const { identity, signature, data } = request;
    const key = sha256(
      `${identity.length} ${signature.length} `,
      identity,
      signature,
      data,
    ).toString('latin1');
    const refusals = new Map<ChannelConfig | Msp, string | undefined>();
    return (config) => {
      const scope = config ?? this.localMsp;
      if (refusals.has(scope) || this.#admitted.get(scope)?.get(key)) return refusals.get(scope);
      const verdict = this.#judge(config, request);
      if (verdict.satisfied) this.#remember(scope, key);
      refusals.set(scope, verdict.satisfied ? undefined : verdict.explain());
      return refusals.get(scope);
    };
  }

  #judge(config: ChannelConfig | undefined, request: SignedData): Verdict {
    if (config) return config.admit(WRITERS, request);
    return evaluateSigned(this.#localPolicy, [request], this.localMsp);
  }

  #remember(scope: ChannelConfig | Msp, key: string): void {
    if (this.#maxAdmitted <= 0) return;
    const admitted =
      this.#admitted.get(scope) ??
      new LRUCache<string, true>({ maxSize: this.#maxAdmitted, sizeCalculation: (): number => 1 });
    this.#admitted.set(scope, admitted.set(key, true));
  }
}
