import { randomBytes } from 'node:crypto';
import { callHttp, type Content, type HttpEndpoint, type HttpReply } from './http-call.js';

const CHANNELS = '/participation/v1/channels';

/** An orderer's admin listener, which is not the one that serves Broadcast. */
export type AdminEndpoint = HttpEndpoint;

/** Whatever the orderer answered, refusals included. The body is JSON, a block, or empty. */
export type AdminReply = HttpReply;

/** Joins the orderer to the channel of an encoded config block. */
export function joinChannel(orderer: AdminEndpoint, block: Buffer): Promise<AdminReply> {
  return call(orderer, 'POST', CHANNELS, formOf('config-block', block));
}

/** Lists the orderer's channels, or describes one. */
export function listChannels(orderer: AdminEndpoint, channelId?: string): Promise<AdminReply> {
  return call(orderer, 'GET', channelId ? pathOf(channelId) : CHANNELS);
}

/** Makes the orderer leave a channel and delete its blocks. */
export function removeChannel(orderer: AdminEndpoint, channelId: string): Promise<AdminReply> {
  return call(orderer, 'DELETE', pathOf(channelId));
}

/** Submits an encoded, signed `CONFIG_UPDATE` envelope. */
export function updateChannel(orderer: AdminEndpoint, envelope: Buffer): Promise<AdminReply> {
  return call(orderer, 'PUT', CHANNELS, formOf('config-update-envelope', envelope));
}

/** `blockId` is `oldest`, `newest`, `config` or a number. */
export function fetchBlock(
  orderer: AdminEndpoint,
  channelId: string,
  blockId: string,
): Promise<AdminReply> {
  return call(orderer, 'GET', `${pathOf(channelId)}/blocks/${encodeURIComponent(blockId)}`);
}

function pathOf(channelId: string): string {
  return `${CHANNELS}/${encodeURIComponent(channelId)}`;
}

function formOf(field: string, file: Buffer): Content {
  const boundary = randomBytes(24).toString('hex');
  const head =
    `--${boundary}\r\nContent-Disposition: form-data; name="${field}"; filename="${field}"\r\n` +
    'Content-Type: application/octet-stream\r\n\r\n';
  const body = Buffer.concat([Buffer.from(head), file, Buffer.from(`\r\n--${boundary}--\r\n`)]);
  return { type: `multipart/form-data; boundary=${boundary}`, body };
}

function call(
  orderer: AdminEndpoint,
  method: string,
  path: string,
  content?: Content,
): Promise<AdminReply> {
  return callHttp(orderer, {
    method,
    path,
    content,
    advice: "give the orderer's Admin.ListenAddress",
  });
}
