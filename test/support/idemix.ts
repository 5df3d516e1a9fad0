// An Idemix organisation whose keys, credentials and signatures were made by Fabric's own tools.
import { readFileSync } from 'node:fs';
import type { OrganizationProfile } from '../../src/admin/configtx/profile.js';
import { IdemixMsp } from '../../src/msp/idemix/msp.js';
import { MspType, MspVersion } from '../../src/msp/msp.js';
import { IdemixConfig, SignerConfig } from '../../src/wire/pb/idemix.js';
import { MSPConfig, SerializedIdemixIdentity, SerializedIdentity } from '../../src/wire/pb/msp.js';
import { MSPRoleType } from '../../src/wire/pb/policies.js';
import type { Signer } from '../../src/wire/signing.js';

export const ANON = 'AnonMSP';
/** What `member` and `admin` signed. */
export const MESSAGE = Buffer.from('message');

const source = readFileSync(new URL('../msp/idemix/fabric-material.json', import.meta.url), 'utf8');
/** The member's unit is `sales`, and the admin's `board`. */
export const { issuerKey, revocationKey, member, admin } = JSON.parse(source, (_, it: unknown) =>
  typeof it === 'string' ? Buffer.from(it, 'base64') : it,
) as Record<'issuerKey' | 'revocationKey', Buffer> &
  Record<'member' | 'admin', Record<'config' | 'identity' | 'signature', Buffer>>;

export function idemixConfig(changes: Partial<IdemixConfig> = {}): MSPConfig {
  const usual = { name: ANON, ipk: issuerKey, revocationPk: revocationKey };
  const config = IdemixConfig.encode({ ...usual, ...changes });
  return MSPConfig.create({ type: MspType.idemix, config });
}

export function idemixOrganization(): OrganizationProfile {
  const signedBy = (role: string) =>
    ({ type: 'Signature', rule: `OR('${ANON}.${role}')` }) as const;
  const [anyone, Admins] = [signedBy('member'), signedBy('admin')];
  const policies = { Readers: anyone, Writers: anyone, Admins, Endorsement: signedBy('peer') };
  return { name: ANON, msp: idemixConfig(), policies };
}

export function idemixSigners(): Record<'member' | 'admin' | 'borrower' | 'spoiled', Signer> {
  const msp = new IdemixMsp(IdemixConfig.decode(idemixConfig().config), MspVersion.V1_4_3);
  const own = msp.signerOf(SignerConfig.decode(member.config), MSPRoleType.MEMBER);
  const { ou, role, proof } = partsOf(admin.identity);
  return {
    member: own,
    admin: msp.signerOf(SignerConfig.decode(admin.config), MSPRoleType.ADMIN),
    /** Puts the admin's published proof beside a pseudonym of its own. */
    borrower: { ...own, serialized: altered(own.serialized, { ou, role, proof }) },
    /** Claims the admin's role with a member's proof. */
    spoiled: { ...own, serialized: altered(own.serialized, { role }) },
  };
}

export function partsOf(identity: Buffer): SerializedIdemixIdentity {
  return SerializedIdemixIdentity.decode(SerializedIdentity.decode(identity).idBytes);
}

export function altered(identity: Buffer, changes: Partial<SerializedIdemixIdentity>): Buffer {
  const idBytes = SerializedIdemixIdentity.encode({ ...partsOf(identity), ...changes });
  return SerializedIdentity.encode({ mspid: ANON, idBytes });
}
