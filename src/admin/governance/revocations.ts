import { type Certificate, parsePemCertificate } from '../../crypto/certificate.js';
import { isSignedBy } from '../../crypto/x509/algorithm.js';
import {
  CRL_PEM_TYPE,
  parseRevocationList,
  revocationAuthority,
  type RevocationList,
} from '../../crypto/x509/crl.js';
import { MspType } from '../../msp/msp.js';
import { messageOf } from '../../wire/errors.js';
import type { ConfigGroup, ConfigValue } from '../../wire/pb/config.js';
import { FabricMSPConfig, MSPConfig } from '../../wire/pb/msp.js';
import { readPemBlocks } from './certificates.js';
import { partsOf } from './parts.js';
import type { Edit } from './proposal.js';

interface Crl {
  readonly file: string;
  readonly pem: Buffer;
  readonly list: RevocationList;
}

/**
 * Gives each CRL in the files to every organisation whose CA signed it. Nodes pass over a list that
 * is in the wrong MSP without a word, so that is refused. No revocation is ever taken back.
 */
export function addRevocationLists(files: readonly string[]): Edit {
  const crls = files.flatMap(readCrls);
  return (root) => crls.flatMap((crl) => add(root, crl));
}

function readCrls(file: string): Crl[] {
  return readPemBlocks(file, CRL_PEM_TYPE).map((pem) => {
    try {
      const list = parseRevocationList(pem);
      // A node that cannot tell whose list it is refuses every identity of the MSP.
      revocationAuthority(list);
      return { file, pem, list };
    } catch (cause) {
      throw new Error(`the CRL in ${file} cannot be used: ${messageOf(cause)}`, { cause });
    }
  });
}

function add(root: ConfigGroup, crl: Crl): string[] {
  const values = partsOf(root).flatMap((part) =>
    part.kind === 'value' && part.name === 'MSP' && part.item ? [part.item] : [],
  );
  const notes = values.flatMap((value) => addToMsp(value, crl) ?? []);
  if (notes.length > 0) return [...new Set(notes)];
  throw new Error(
    `the CRL in ${crl.file} was not signed by a CA of any of the channel's organisations, ` +
      "so it would revoke nothing. A TLS CA's list has no effect in a channel",
  );
}

/** Says what the list does to this MSP. Undefined if none of its CAs signed it. */
function addToMsp(value: ConfigValue, { pem, list }: Crl): string | undefined {
  const outer = MSPConfig.decode(value.value);
  if (outer.type !== MspType.x509) return undefined;
  const msp = FabricMSPConfig.decode(outer.config);
  const issuer = [...msp.rootCerts, ...msp.intermediateCerts]
    .map((it) => parsePemCertificate(it))
    .find((ca) => isFrom(list, ca));
  if (!issuer) return undefined;
  const earlier = msp.revocationList
    .map((bytes) => ({ bytes, list: parseRevocationList(bytes) }))
    .filter((it) => isFrom(it.list, issuer));
  const known = new Set(earlier.flatMap((it) => [...it.list.serialNumbers]));
  const count = [...list.serialNumbers].filter((serial) => !known.has(serial)).length;
  const whose = `of ${msp.name}, issued by ${issuer.subject.commonName || issuer.subject.text}`;
  if (count === 0) return `This revokes no further certificate ${whose}.`;
  const covered = earlier
    .filter((it) => [...it.list.serialNumbers].every((serial) => list.serialNumbers.has(serial)))
    .map(({ bytes }) => bytes);
  const revocationList = [...msp.revocationList.filter((it) => !covered.includes(it)), pem];
  const config = FabricMSPConfig.encode({ ...msp, revocationList });
  value.value = MSPConfig.encode({ ...outer, config });
  return `This revokes ${count} more ${count === 1 ? 'certificate' : 'certificates'} ${whose}.`;
}

function isFrom(list: RevocationList, ca: Certificate): boolean {
  const isNamed = ca.subjectKeyId?.equals(revocationAuthority(list)) ?? false;
  return isNamed && isSignedBy(list, ca.publicKey);
}
