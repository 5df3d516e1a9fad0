// The first message of a `ClusterNodeService` stream: a consenter signs a secret of the TLS session,
// so that whoever receives the message can use it on no other connection.
import type { KeyObject } from 'node:crypto';
import { Tag } from '../../../crypto/der-reader.js';
import { element, integer, sequence } from '../../../crypto/der-writer.js';
import { verifySignature } from '../../../crypto/verifier.js';
import type { KeyExporter } from '../../../runtime/grpc/call.js';
import { sha256 } from '../../../wire/bytes.js';
import type { NodeAuthRequest } from '../../../wire/pb/cluster.js';
import type { Signer } from '../../../wire/signing.js';
import { toTimestamp } from '../../../wire/time.js';

const EXPORTER_LABEL = 'orderer v3 authentication label';
const BINDING_BYTES = 32;

type Claim = Omit<NodeAuthRequest, 'sessionBinding' | 'signature'>;

export function greet(
  route: Pick<Claim, 'channel' | 'fromId' | 'toId'>,
  session: KeyExporter,
  signer: Signer,
): NodeAuthRequest {
  const claim = { ...route, version: 0, timestamp: toTimestamp(Date.now()) };
  const sessionBinding = bindingOf(claim, session);
  return { ...claim, sessionBinding, signature: signer.sign(signedBytes(claim, sessionBinding)) };
}

export function isBoundTo(session: KeyExporter, greeting: NodeAuthRequest): boolean {
  return bindingOf(greeting, session).equals(greeting.sessionBinding);
}

export function isSignedBy(key: KeyObject, greeting: NodeAuthRequest): boolean {
  const message = signedBytes(greeting, greeting.sessionBinding);
  return verifySignature({ key, hash: 'sha256', message, signature: greeting.signature });
}

function bindingOf(claim: Claim, session: KeyExporter): Buffer {
  const { version, fromId, toId, channel } = claim;
  const fields = [
    Buffer.from(`${version}`),
    secondsOf(claim),
    Buffer.from(`${fromId}${toId}${channel}`),
  ];
  return session.exportKeyingMaterial(BINDING_BYTES, EXPORTER_LABEL, sha256(Buffer.concat(fields)));
}

function signedBytes(claim: Claim, binding: Buffer): Buffer {
  // Every character of a channel's name is one that a PrintableString may hold.
  const texts = [claim.fromId, claim.toId, claim.channel].map((field) =>
    element(Tag.printableString, Buffer.from(`${field}`)),
  );
  return sequence(
    integer(BigInt(claim.version)),
    element(Tag.octetString, secondsOf(claim)),
    ...texts,
    element(Tag.octetString, binding),
  );
}

function secondsOf({ timestamp }: Claim): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(timestamp?.seconds ?? 0n);
  return bytes;
}
