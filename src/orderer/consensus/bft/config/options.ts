import { ConfigError, within } from '../../../../channel/errors.js';
import type { OrdererConfig } from '../../../../channel/orderer.js';
import { MAX_TIMER_MS } from '../../../../runtime/backoff.js';
import { tryParseDuration } from '../../../../runtime/settings/duration.js';
import { Options, OptionsRotation } from '../../../../wire/pb/smartbft.js';
import type { Settings } from '../core/membership.js';

/** Fabric's orderers cannot start a channel whose batches may not hold this much. */
const MIN_BATCH_BYTES = 10 * 1024;

type OptionOf<T> = { [K in keyof Options]-?: Options[K] extends T ? K : never }[keyof Options];

/** The first of each pair may not be longer than the second. */
const ORDERED_TIMES: readonly (readonly [OptionOf<string>, OptionOf<string>])[] = [
  ['requestForwardTimeout', 'requestComplainTimeout'],
  ['requestComplainTimeout', 'requestAutoRemoveTimeout'],
  ['viewChangeResendInterval', 'viewChangeTimeout'],
];

/**
 * As in Fabric, `BatchSize` overrides the two options that limit a batch. Throws `ConfigError` if
 * BFT could not run by them.
 */
export function optionsOf(
  orderer: Pick<OrdererConfig, 'consensusMetadata' | 'batchSize'>,
): Settings {
  const given = storedOptionsOf(orderer);
  const { maxMessageCount, absoluteMaxBytes } = orderer.batchSize;
  checkBatch(['MaxMessageCount', maxMessageCount], ['AbsoluteMaxBytes', absoluteMaxBytes]);
  checkTimeOrder(given);
  // Only Fabric's orderers have this buffer, and they cannot start without it.
  count(given, 'incomingMessageBufferSize');
  const rotates = given.leaderRotation === OptionsRotation.ROTATION_ON;
  return {
    requestBatchMaxCount: maxMessageCount,
    requestBatchMaxBytes: absoluteMaxBytes,
    requestBatchMaxIntervalMs: timer(given, 'requestBatchMaxInterval'),
    requestPoolSize: count(given, 'requestPoolSize'),
    requestMaxBytes: given.requestMaxBytes ? count(given, 'requestMaxBytes') : absoluteMaxBytes,
    requestForwardTimeoutMs: timer(given, 'requestForwardTimeout'),
    requestComplainTimeoutMs: timer(given, 'requestComplainTimeout'),
    requestAutoRemoveTimeoutMs: timer(given, 'requestAutoRemoveTimeout'),
    viewChangeResendIntervalMs: timer(given, 'viewChangeResendInterval'),
    viewChangeTimeoutMs: timer(given, 'viewChangeTimeout'),
    leaderHeartbeatTimeoutMs: timer(given, 'leaderHeartbeatTimeout'),
    leaderHeartbeatCount: count(given, 'leaderHeartbeatCount'),
    collectTimeoutMs: timer(given, 'collectTimeout'),
    syncOnStart: given.syncOnStart,
    speedUpViewChange: given.speedUpViewChange,
    decisionsPerLeader: rotates ? count(given, 'decisionsPerLeader') : 0,
  };
}

/** As the configuration holds them. Throws `ConfigError` only if they cannot be decoded. */
export function storedOptionsOf(orderer: Pick<OrdererConfig, 'consensusMetadata'>): Options {
  return within('failed to unmarshal BFT metadata configuration', () =>
    Options.decode(orderer.consensusMetadata),
  );
}

/** Fabric looks at the two options that `BatchSize` overrides only as a channel migrates. */
export function checkStoredBatch(given: Options): void {
  checkBatch(
    ['RequestBatchMaxCount', count(given, 'requestBatchMaxCount')],
    ['RequestBatchMaxBytes', count(given, 'requestBatchMaxBytes')],
  );
}

function checkBatch(
  [countName, requests]: [string, number],
  [bytesName, bytes]: [string, number],
): void {
  if (bytes < MIN_BATCH_BYTES) {
    throw new ConfigError(`${bytesName} (${bytes}) must be at least ${MIN_BATCH_BYTES} under BFT`);
  }
  if (requests > bytes) {
    throw new ConfigError(`${countName} (${requests}) is bigger than ${bytesName} (${bytes})`);
  }
}

function checkTimeOrder(given: Options): void {
  for (const [shorter, longer] of ORDERED_TIMES) {
    if (duration(given, shorter) <= duration(given, longer)) continue;
    throw new ConfigError(
      `${nameOf(shorter)} (${given[shorter]}) is bigger than ${nameOf(longer)} (${given[longer]})`,
    );
  }
}

function timer(given: Options, key: OptionOf<string>): number {
  return Math.min(duration(given, key), MAX_TIMER_MS);
}

function duration(given: Options, key: OptionOf<string>): number {
  const ms = tryParseDuration(given[key]);
  if (ms === undefined) {
    throw new ConfigError(
      `bad config metadata option ${nameOf(key)} (${JSON.stringify(given[key])}): ` +
        'give a duration such as 500ms or 20s',
    );
  }
  if (ms <= 0) throw new ConfigError(`${nameOf(key)} should be greater than zero`);
  return ms;
}

function count(given: Options, key: OptionOf<bigint>): number {
  if (given[key] === 0n) throw new ConfigError(`${nameOf(key)} should be greater than zero`);
  return Math.min(Number(given[key]), Number.MAX_SAFE_INTEGER);
}

/** As `configtx.yaml` spells it. */
function nameOf(key: keyof Options): string {
  return key.replace(/^./, (it) => it.toUpperCase());
}
