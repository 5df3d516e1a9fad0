// Making, joining and reading channels. A block is given as its bytes, which a file can hold.
import { loadProfile } from '../admin/configtx/file.js';
import { genesisBlock } from '../admin/configtx/genesis.js';
import { protoToJson } from '../admin/configtxlator/translate.js';
import * as participation from '../admin/participation.js';
import * as channel from '../admin/peer/channel.js';
import { Block } from '../wire/pb/common.js';
import type { Endpoint, PeerAccess } from './access.js';

const CREATED = 201;
const MAX_QUOTED_BYTES = 2000;

export interface GenesisRequest {
  /** The folder that holds `configtx.yaml`. */
  readonly configPath: string;
  readonly profile: string;
  readonly channelId: string;
  /** Hears of each key and file that is passed over. By default `process.emitWarning`. */
  readonly onWarning?: ((message: string) => void) | undefined;
}

export interface BlockRequest {
  readonly channelId: string;
  /** `config` is the latest configuration block. A number beyond the chain is waited for. */
  readonly block: bigint | 'oldest' | 'newest' | 'config';
  /** No limit by default. */
  readonly timeoutMs?: number | undefined;
}

/** As `configtxgen -outputBlock`, but no environment variable overrides the file. */
export function createGenesisBlock(request: GenesisRequest): Buffer {
  const { configPath, profile, channelId } = request;
  const warn = request.onWarning ?? ((message: string): void => process.emitWarning(message));
  const location = { configPath, cwd: process.cwd(), env: {}, warn };
  return Block.encode(genesisBlock(channelId, loadProfile(profile, location)));
}

/** As `osnadmin channel join`. `admin` is the orderer's admin listener. */
export async function joinOrderer(admin: Endpoint, block: Buffer): Promise<void> {
  const { status, body } = await participation.joinChannel(admin, block);
  if (status === CREATED) return;
  const reason = body.toString('utf8', 0, MAX_QUOTED_BYTES).trim();
  throw new Error(`the orderer at ${admin.address} did not join, with status ${status}: ${reason}`);
}

/** As `peer channel join`. */
export function joinPeer(access: PeerAccess, block: Buffer): Promise<void> {
  return channel.joinChannel(access, block);
}

/** The names of the channels that a peer has joined. */
export function listChannels(access: PeerAccess): Promise<string[]> {
  return channel.listChannels(access);
}

/** How many of a channel's blocks a peer has committed. */
export async function channelHeight(access: PeerAccess, channelId: string): Promise<bigint> {
  return (await channel.getChannelInfo(access, channelId)).height;
}

/** As `peer channel fetch`. */
export async function fetchBlock(access: PeerAccess, request: BlockRequest): Promise<Buffer> {
  return Block.encode(await channel.fetchBlock(access, request));
}

/** The JSON that `configtxlator proto_decode --type common.Block` prints, parsed. */
export function decodeBlock(block: Buffer): unknown {
  return JSON.parse(protoToJson(Block, block));
}
