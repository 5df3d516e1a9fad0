// Policies with principals that the policy language cannot spell, and that MSP versions differ on.
import { parsePolicy } from '../../../src/policy/language.js';
import { sha256 } from '../../../src/wire/bytes.js';
import {
  CombinedPrincipal,
  MSPIdentityAnonymity,
  type MSPPrincipal,
  MSPPrincipalClassification as Kind,
  MSPRole,
  MSPRoleType,
  OrganizationUnit,
  type SignaturePolicyEnvelope,
} from '../../../src/wire/pb/policies.js';
import type { Random } from '../../simulation/random.js';
import type { Cast } from '../cast.js';
import { randomPolicy } from '../governance.js';

const { MEMBER, ADMIN, CLIENT, PEER, ORDERER } = MSPRoleType;
const UNKNOWN = 9;

export class Policies {
  /** Certificates are new in each run, so a commit hash that covers one does not repeat. */
  mayNameCertificates = false;
  /** How many principals have named one. */
  certificatesNamed = 0;

  constructor(
    private readonly random: Random,
    private readonly cast: Cast,
  ) {}

  any(): SignaturePolicyEnvelope {
    const { random } = this;
    if (random.chance(0.3)) {
      return { ...parsePolicy("OR('Org1MSP.member')"), identities: [this.#principal()] };
    }
    const policy = parsePolicy(randomPolicy(random));
    const identities = policy.identities.map((it) => (random.chance(0.3) ? this.#principal() : it));
    return { ...policy, identities };
  }

  #principal(depth = 0, org = this.random.pick(this.cast.orgs)): MSPPrincipal {
    const { random } = this;
    const mspIdentifier = org.mspId;
    const role = () => {
      const role = random.pick([MEMBER, MEMBER, ADMIN, CLIENT, PEER, PEER, ORDERER, UNKNOWN]);
      return [Kind.ROLE, MSPRole.encode({ mspIdentifier, role })];
    };
    const anonymity = () => {
      const anonymityType = random.pick([0, 0, 0, 1, UNKNOWN]);
      return [Kind.ANONYMITY, MSPIdentityAnonymity.encode({ anonymityType })];
    };
    const combined = () => {
      const length = random.pick([0, 1, 1, 2, 2]);
      const principals = Array.from({ length }, () => this.#principal(depth + 1, org));
      return [Kind.COMBINED, CombinedPrincipal.encode({ principals })];
    };
    const unit = () => {
      this.certificatesNamed++;
      const encoded = OrganizationUnit.encode({
        mspIdentifier,
        organizationalUnitIdentifier: random.pick(['peer', 'peer', 'client', 'admin']),
        certifiersIdentifier: random.chance(0.85) ? sha256(org.ca.certificate.raw) : undefined,
      });
      return [Kind.ORGANIZATION_UNIT, encoded];
    };
    const identity = () => {
      this.certificatesNamed++;
      const { serialized } = random.chance(0.6)
        ? org.peer
        : random.pick([...this.cast.odd.values()]);
      return [Kind.IDENTITY, serialized];
    };
    const garbled = () => [random.pick([0, 1, 2, 3, 4, UNKNOWN]), Buffer.of(0xff)];
    const [principalClassification, principal] = random.pick([
      ...[role, role, role, anonymity, anonymity, garbled],
      ...(depth < 2 ? [combined, combined] : []),
      ...(this.mayNameCertificates ? [unit, identity] : []),
    ])();
    return { principalClassification, principal };
  }
}
