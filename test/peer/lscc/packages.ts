// Packages of the 1.x lifecycle, with the same bytes on every machine.
import { crc32, gunzipSync } from 'node:zlib';
import { packArchive } from '../../../src/peer/chaincode/archive.js';
import { parsePolicy } from '../../../src/policy/language.js';
import { buildEnvelope } from '../../../src/wire/envelope.js';
import { Envelope, HeaderType } from '../../../src/wire/pb/common.js';
import {
  ChaincodeDeploymentSpec,
  SignedChaincodeDeploymentSpec,
} from '../../../src/wire/pb/lscc.js';
import { ChaincodeSpecType } from '../../../src/wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../../src/wire/pb/policies.js';

export const policy = (text: string) => SignaturePolicyEnvelope.encode(parsePolicy(text));

/** `id` is `<name>:<version>`. Without code, this is the argument of a deploy. */
export function spec(id: string, args?: (string | Buffer)[], codePackage?: Buffer) {
  const [name, version] = id.split(':');
  const chaincodeId = { name, version, path: `example.org/${name}` };
  const input = args && { args: args.map((it) => Buffer.from(it)) };
  const chaincodeSpec = { type: ChaincodeSpecType.GOLANG, chaincodeId, input };
  return ChaincodeDeploymentSpec.encode({ chaincodeSpec, codePackage });
}

/** No one checks an owner's signature. */
export function signed(chaincodeDeploymentSpec: Buffer, rule?: string, owners = ['Ann', 'Bo']) {
  const data = SignedChaincodeDeploymentSpec.encode({
    chaincodeDeploymentSpec,
    instantiationPolicy: rule === undefined ? undefined : policy(rule),
    ownerEndorsements: owners.map((owner) => ({ endorser: Buffer.from(owner) })),
  });
  return Envelope.encode(buildEnvelope({ type: HeaderType.CHAINCODE_PACKAGE }, data));
}

/** A tar.gz of one stored block, since what zlib writes depends on its version. */
export async function code(files: Record<string, string>) {
  const entries = Object.entries(files).map(([name, text]) => ({
    name,
    content: Buffer.from(text),
  }));
  const tar = gunzipSync(await packArchive(entries));
  const head = Buffer.from('1f8b08000000000000ff0100000000', 'hex');
  head.writeUInt16LE(tar.length, 11);
  head.writeUInt16LE(tar.length ^ 0xffff, 13);
  const tail = Buffer.alloc(8);
  tail.writeUInt32LE(crc32(tar));
  tail.writeUInt32LE(tar.length, 4);
  return Buffer.concat([head, tar, tail]);
}
