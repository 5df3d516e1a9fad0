import type { Extension } from '../../crypto/x509/extensions.js';
import { plainExtension } from '../../crypto/x509/writer.js';
import { compareUtf8 } from '../../wire/bytes.js';
import { quoteAsGo } from '../../wire/text.js';

/** Where the chaincode shims look for an identity's attributes. */
export const ATTRIBUTES_OID = '1.2.3.4.5.6.7.8.1';

/** Holds `{"attrs":{...}}` bare, not in DER, and byte for byte as Go writes JSON. */
export function attributesExtension(attributes: ReadonlyMap<string, string>): Extension {
  const members = [...attributes]
    .sort(([a], [b]) => compareUtf8(a, b))
    .map(([name, value]) => `${quoteAsGo(name)}:${quoteAsGo(value)}`);
  return plainExtension(ATTRIBUTES_OID, Buffer.from(`{"attrs":{${members.join(',')}}}`));
}
