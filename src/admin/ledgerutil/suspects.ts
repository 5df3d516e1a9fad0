// The input of `identifytxs`: a report of `compare`, or a list of keys in the same form.
import { readFile } from 'node:fs/promises';

import { HASHED } from '../../ledger/snapshot/files.js';
import { compareVersions, keySpace, type StateKey } from '../../ledger/state/keys.js';
import { messageOf } from '../../wire/errors.js';
import type { Version } from '../../wire/pb/kvrwset.js';
import { decodeText } from '../../wire/text.js';

export interface Suspect extends StateKey {
  /** Its later version in the two snapshots, where the search for it ends. */
  readonly until: Version;
}

const ENDLESS = 2n ** 64n - 1n;

export async function readSuspects(
  path: string,
): Promise<{ channelId: string; suspects: Suspect[] }> {
  let json: unknown;
  try {
    json = JSON.parse(decodeText(await readFile(path)));
  } catch (cause) {
    throw new Error(`cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
  const records = member(json, 'diffRecords');
  if (!Array.isArray(records) || records.length === 0) {
    throw refusal(
      'no records were read. JSON record list is either empty or not properly formatted',
    );
  }
  const channelId = member(json, 'ledgerid');
  if (typeof channelId !== 'string') throw refusal('invalid input json. It has no "ledgerid"');
  const seen = new Set<string>();
  const suspects = records.map((record) => {
    const suspect = suspectOf(record);
    const id = JSON.stringify([suspect.space.id, suspect.key]);
    if (seen.has(id)) {
      const names = JSON.stringify({ namespace: member(record, 'namespace'), key: suspect.key });
      throw refusal(`invalid input json. Contains duplicate record for  ${names}`);
    }
    seen.add(id);
    return suspect;
  });
  return { channelId, suspects };
}

function suspectOf(record: unknown): Suspect {
  const [namespace, key] = [member(record, 'namespace'), member(record, 'key')];
  if (typeof namespace !== 'string' || typeof key !== 'string' || !namespace || !key) {
    throw refusal(
      'invalid input json. Each record entry must contain both a "namespace" and a "key" field',
    );
  }
  const [one, other] = [versionOf(record, 'snapshotrecord1'), versionOf(record, 'snapshotrecord2')];
  const later = compareVersions(one, other) > 0 ? one : other;
  const until = later.blockNum + later.txNum > 0n ? later : { blockNum: ENDLESS, txNum: ENDLESS };
  if (member(record, 'hashed') !== true)
    return { space: keySpace('public', namespace), key, until };
  const [chaincode = '', collection, ...surplus] = namespace.split(HASHED);
  if (collection === undefined || surplus.length > 0) {
    throw new Error(`not a valid hashedDataNs [${namespace}]`);
  }
  return { space: keySpace('hashed', chaincode, collection), key, until };
}

function versionOf(record: unknown, side: string): Version {
  const number = (name: string): bigint => {
    const value = member(member(record, side), name) ?? 0;
    if (typeof value === 'number' && Number.isInteger(value) && value >= 0) return BigInt(value);
    throw refusal(`invalid input json. The "${name}" of a "${side}" is not a whole number`);
  };
  return { blockNum: number('blockNum'), txNum: number('txNum') };
}

/** Go matches the names of members without regard to case. */
function member(json: unknown, name: string): unknown {
  const members = typeof json === 'object' && json !== null ? Object.entries(json) : [];
  return members.findLast(([found]) => found.toLowerCase() === name.toLowerCase())?.[1];
}

function refusal(reason: string): Error {
  return new Error(`${reason}. Aborting identifytxs`);
}
