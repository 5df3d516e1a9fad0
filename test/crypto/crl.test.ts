import { expect, test } from 'vitest';
import * as der from '../../src/crypto/der-writer.js';
import { CryptoError } from '../../src/crypto/errors.js';
import { createTlsAuthority } from '../../src/crypto/issuer.js';
import { parseRevocationList, revocationAuthority } from '../../src/crypto/x509/crl.js';
import { ExtensionId } from '../../src/crypto/x509/extensions.js';
import { issueCrl } from '../support/crl.js';

const list = parseRevocationList(issueCrl(createTlsAuthority('ca'), []));

test.each([
  ['an issuer and a serial number', 'a1028200820107', true],
  ['a long tag', '9f1f00', true],
  ['a truncated field that Fabric passes over', '8205', true],
  ['a stray byte', '00', false],
  ['a truncated issuer', '8105', false],
  ['a constructed serial number', 'a200', false],
  ['an indefinite length', 'a180', false],
  ['a long tag that could be short', '9f1e00', false],
])("reads a CRL's authority key ID followed by %s as Fabric does", (_, tail, accepted) => {
  const value = der.sequence(Buffer.from(`8001aa${tail}`, 'hex'));
  const extensions = [{ id: ExtensionId.authorityKeyId, critical: false, value }];
  const read = () => revocationAuthority({ ...list, extensions });
  if (accepted) expect(read()).toEqual(Buffer.of(0xaa));
  else expect(read).toThrow(CryptoError);
});
