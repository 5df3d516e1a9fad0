import * as chaincode from '../../wire/pb/chaincode.js';
import * as common from '../../wire/pb/common.js';
import * as config from '../../wire/pb/config.js';
import * as etcdraft from '../../wire/pb/etcdraft.js';
import * as gateway from '../../wire/pb/gateway.js';
import * as kafka from '../../wire/pb/kafka.js';
import * as kvrwset from '../../wire/pb/kvrwset.js';
import * as lifecycle from '../../wire/pb/lifecycle.js';
import * as lscc from '../../wire/pb/lscc.js';
import * as msp from '../../wire/pb/msp.js';
import * as orderer from '../../wire/pb/orderer.js';
import * as peer from '../../wire/pb/peer.js';
import * as policies from '../../wire/pb/policies.js';
import * as queryresult from '../../wire/pb/queryresult.js';
import * as rwset from '../../wire/pb/rwset.js';
import * as smartbft from '../../wire/pb/smartbft.js';
import type { AnyCodec } from '../config-json/contents.js';

const SCHEMAS = [
  chaincode,
  common,
  config,
  etcdraft,
  gateway,
  kafka,
  kvrwset,
  lifecycle,
  lscc,
  msp,
  orderer,
  peer,
  policies,
  queryresult,
  rwset,
  smartbft,
];

/** By full name, such as `common.Config`. */
export const MESSAGE_TYPES: ReadonlyMap<string, AnyCodec> = new Map(
  SCHEMAS.flatMap((schema) => Object.values<unknown>(schema))
    .filter(isCodec)
    .map((codec) => [codec.typeName, codec]),
);

/** Throws for a name that is unknown, and suggests the ones that differ only by package or case. */
export function messageType(name: string): AnyCodec {
  const codec = MESSAGE_TYPES.get(name);
  if (codec !== undefined) return codec;
  const similar = [...MESSAGE_TYPES.keys()].filter((it) => bareName(it) === bareName(name));
  const advice = similar.length > 0 ? similar.join(' or ') : 'a full name such as common.Config';
  throw new Error(`message type not found: ${JSON.stringify(name)}; use ${advice}`);
}

function bareName(name: string): string {
  return name.slice(name.lastIndexOf('.') + 1).toLowerCase();
}

function isCodec(exported: unknown): exported is AnyCodec {
  return typeof exported === 'object' && exported !== null && 'typeName' in exported;
}
