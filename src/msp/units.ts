import type { FabricMSPConfig, FabricNodeOUs, FabricOUIdentifier } from '../wire/pb/msp.js';
import { MSPRoleType } from '../wire/pb/policies.js';
import { type CertifiedUnit, MspError } from './identity.js';
import { within } from './verdict.js';

/** Which roles NodeOUs can tell apart; it grew with the MSP version. */
export type NodeRoles = 'none' | 'client-and-peer' | 'all';

/** A unit that marks a role. Without certifiers, any of the MSP's CAs may grant it. */
interface RoleUnit {
  readonly role: MSPRoleType;
  readonly name: string;
  readonly certifiers: Buffer | undefined;
}

type CertifiersOf = (caPem: Buffer) => Buffer;

/** What an MSP asks of the organisational units in a certificate. */
export class UnitRules {
  readonly #required: readonly CertifiedUnit[];
  /** Empty unless NodeOUs are enforced. Where two roles share a name, the first one decides. */
  readonly #roleUnits: readonly RoleUnit[];

  constructor(config: FabricMSPConfig, roles: NodeRoles, certifiersOf: CertifiersOf) {
    const certifiers = (unit: FabricOUIdentifier): Buffer =>
      within(`failed getting certificate for OU "${unit.organizationalUnitIdentifier}"`, () =>
        certifiersOf(unit.certificate),
      );
    this.#required = config.organizationalUnitIdentifiers.map((unit) => ({
      name: unit.organizationalUnitIdentifier,
      certifiers: certifiers(unit),
    }));
    // A faulty section spoils the configuration even when it is switched off.
    const roleUnits = declaredUnits(config.fabricNodeOus, roles).map(([role, unit]) => ({
      role,
      name: unit.organizationalUnitIdentifier,
      certifiers: unit.certificate.length > 0 ? certifiers(unit) : undefined,
    }));
    this.#roleUnits = config.fabricNodeOus?.enable ? roleUnits : [];
  }

  get classifies(): boolean {
    return this.#roleUnits.length > 0;
  }

  defines(role: MSPRoleType): boolean {
    return this.#roleUnits.some((unit) => unit.role === role);
  }

  /** Why a certificate with these units is not a valid identity. */
  problem(units: readonly CertifiedUnit[]): string | undefined {
    const admitted = this.#required.some((rule) => units.some((unit) => sameUnit(unit, rule)));
    if (this.#required.length > 0 && !admitted) {
      return (
        `none of the identity's organizational units ${list(units)} are in the MSP, ` +
        `which admits ${list(this.#required)}, each from one CA`
      );
    }
    return this.classifies ? this.#classificationProblem(units) : undefined;
  }

  /** Why these units do not mark the role. Certifiers are a matter of validity, not of role. */
  roleProblem(units: readonly CertifiedUnit[], role: MSPRoleType): string | undefined {
    if (!this.classifies) return 'NodeOUs not activated. Cannot tell apart identities.';
    const wanted = this.#roleUnits.find((unit) => unit.role === role);
    if (wanted === undefined) return 'the MSP defines no NodeOU for that role';
    if (units.some(({ name }) => name === wanted.name)) return undefined;
    return `it does not contain OU ${JSON.stringify(wanted.name)}, only ${list(units)}`;
  }

  #classificationProblem(units: readonly CertifiedUnit[]): string | undefined {
    let roles = 0;
    for (const { name, certifiers } of units) {
      const rule = this.#roleUnits.find((unit) => unit.name === name);
      if (rule === undefined) continue;
      if (rule.certifiers?.equals(certifiers) === false) {
        return `certifiersIdentifier does not match: OU "${name}" is reserved for another CA`;
      }
      roles++;
    }
    if (roles === 1) return undefined;
    const fault = roles === 0 ? 'does not have an OU that resolves to a role' : 'has several roles';
    return `the identity ${fault}: it has ${list(units)} and needs one of ${list(this.#roleUnits)}`;
  }
}

export function sameUnit(a: CertifiedUnit, b: CertifiedUnit): boolean {
  return a.name === b.name && a.certifiers.equals(b.certifiers);
}

type DeclaredUnit = [MSPRoleType, FabricOUIdentifier];

/** In the order of precedence, which Fabric reversed when it added two roles. */
function declaredUnits(section: FabricNodeOUs | undefined, roles: NodeRoles): DeclaredUnit[] {
  if (section === undefined || roles === 'none') return [];
  const { clientOuIdentifier: client, peerOuIdentifier: peer } = section;
  if (roles === 'client-and-peer') {
    if (!client?.organizationalUnitIdentifier || !peer?.organizationalUnitIdentifier) {
      throw new MspError('Failed setting up NodeOUs: both ClientOU and PeerOU must be named');
    }
    return [
      [MSPRoleType.CLIENT, client],
      [MSPRoleType.PEER, peer],
    ];
  }
  const units: [MSPRoleType, FabricOUIdentifier | undefined][] = [
    [MSPRoleType.ORDERER, section.ordererOuIdentifier],
    [MSPRoleType.ADMIN, section.adminOuIdentifier],
    [MSPRoleType.PEER, peer],
    [MSPRoleType.CLIENT, client],
  ];
  return units.filter((entry): entry is DeclaredUnit => entry[1] !== undefined);
}

function list(units: readonly { readonly name: string }[]): string {
  return JSON.stringify(units.map(({ name }) => name));
}
