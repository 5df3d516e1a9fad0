import { buildEnvelope, openEnvelope } from '../../wire/envelope.js';
import { unlessMalformed } from '../../wire/errors.js';
import { Envelope, HeaderType, SignatureHeader } from '../../wire/pb/common.js';
import { ConfigUpdateEnvelope } from '../../wire/pb/config.js';
import { newSignatureHeader, type Signer } from '../../wire/signing.js';
import { type OrdererAccess, withConnection } from './connection.js';
import { broadcast } from './ordering.js';

/** Adds a signature to an encoded `CONFIG_UPDATE` envelope, keeping those that it has. */
export function signConfigUpdate(transaction: Buffer, signer: Signer): Buffer {
  return Envelope.encode(countersign(openUpdate(transaction), signer));
}

/** Signs an encoded `CONFIG_UPDATE` envelope and hands it to the orderer. */
export async function updateChannel(
  { signer, orderer }: OrdererAccess,
  channelId: string,
  transaction: Buffer,
): Promise<void> {
  const opened = openUpdate(transaction);
  if (opened.channelId !== channelId) {
    throw invalid(`mismatched channel ID ${opened.channelId} != ${channelId}`);
  }
  await withConnection(orderer, (client) => broadcast(client, countersign(opened, signer)));
}

interface OpenedUpdate {
  readonly channelId: string;
  readonly update: ConfigUpdateEnvelope;
}

/** Opens an encoded `CONFIG_UPDATE` envelope. Its signatures are not examined. */
export function openUpdate(transaction: Buffer): OpenedUpdate {
  const opened = unlessMalformed(() => openEnvelope(Envelope.decode(transaction)));
  if (!opened)
    throw invalid('bad header: the file must hold an envelope, not a block or a bare update');
  const { type, channelId } = opened.channelHeader;
  if (type !== Number(HeaderType.CONFIG_UPDATE)) {
    throw invalid(`bad type ${HeaderType[type] ?? type}: it must be CONFIG_UPDATE`);
  }
  if (channelId === '') throw invalid('empty channel id');
  const update = unlessMalformed(() => ConfigUpdateEnvelope.decode(opened.data));
  if (!update) throw invalid('Bad config update env');
  return { channelId, update };
}

function countersign({ channelId, update }: OpenedUpdate, signer: Signer): Envelope {
  const signatureHeader = SignatureHeader.encode(newSignatureHeader(signer));
  const signature = signer.sign(Buffer.concat([signatureHeader, update.configUpdate]));
  const signatures = [...update.signatures, { signatureHeader, signature }];
  const data = ConfigUpdateEnvelope.encode({ ...update, signatures });
  return buildEnvelope({ type: HeaderType.CONFIG_UPDATE, channelId }, data, signer);
}

function invalid(reason: string): Error {
  return new Error(`Invalid channel create transaction : ${reason}`);
}
