import { statSync } from 'node:fs';
import { hasIdemixSigner, idemixSignerFile } from '../msp/folder-type.js';
import { readIdemixFolder } from '../msp/idemix/folder.js';
import { loadIdemixSigner } from '../msp/idemix/local.js';
import { createMsp } from '../msp/create.js';
import { MspVersion } from '../msp/msp.js';
import { MSPPrincipal, MSPRole, MSPRoleType } from '../wire/pb/policies.js';
import type { Findings } from './findings.js';
import type { MspSubject } from './msp.js';

const REISSUE = 'get a new credential, with idemixgen signerconfig or from the CA';
const OTHERS_MAY_READ = 0o004;

/** Signs with the folder's credential, if it has one, and judges the result as a node would. */
export function checkIdemixFolder(findings: Findings, { dir, mspId, role }: MspSubject): void {
  if (role === 'peer' || role === 'orderer') {
    const message = `it is an Idemix folder, and such an identity cannot run a ${role}`;
    return findings.error('msp', dir, message, 'use the X.509 MSP folder of a node');
  }
  const msp = findings.attempt('msp', dir, "copy the issuer's two public keys again", () =>
    createMsp(readIdemixFolder(dir, mspId), MspVersion.V1_4_3),
  );
  if (!msp) return;
  findings.ok('msp', dir, "it is an Idemix folder, and the issuer's public keys are sound");
  if (role === undefined && !hasIdemixSigner(dir)) return;

  const file = idemixSignerFile(dir);
  const identity = findings.attempt('key', file, REISSUE, () => {
    const seen = msp.deserialize(loadIdemixSigner(dir, mspId).serialized);
    seen.validate();
    return seen;
  });
  if (!identity) return;
  const principal = MSPRole.encode({ mspIdentifier: mspId, role: MSPRoleType.ADMIN });
  const isAdmin = identity.satisfies(MSPPrincipal.create({ principal }));
  findings.ok('key', file, `its credential proves an ${identity.name}`);
  if (role === 'admin' && !isAdmin)
    findings.error('admins', file, "the credential is not an admin's", `${REISSUE}, as an admin`);
  if (process.platform !== 'win32' && statSync(file).mode & OTHERS_MAY_READ)
    findings.warning(
      'key',
      file,
      'anyone on this machine may read its secret key',
      'run chmod 600 on it',
    );
}
