import { StorageError } from '../errors.js';

/** Whether the disk or a store is to blame, so that opening the channel again may help. */
export function isStorageFault(error: unknown): boolean {
  return causesOf(error).some(
    (cause) => cause instanceof StorageError || 'syscall' in cause || isDatabaseFault(cause),
  );
}

/** Whether LevelDB could not read or write its files. */
export function isDatabaseFault(error: unknown): boolean {
  // The library gives the I/O error of a synchronous read no code, only LevelDB's words.
  const isUncoded = (cause: Error): boolean =>
    !('code' in cause) && cause.message.startsWith('IO error: ');
  return causesOf(error).some(isUncoded) || hasCode(error, 'LEVEL_IO_ERROR') || isCorruption(error);
}

export function isCorruption(error: unknown): boolean {
  return hasCode(error, 'LEVEL_CORRUPTION');
}

/** Whether a file is gone, by the word of Node or of LevelDB. */
export function isMissingFile(error: unknown): boolean {
  return causesOf(error).some(({ message }) => /no such file or directory/i.test(message));
}

export function isDiskFull(error: unknown): boolean {
  return causesOf(error).some(({ message }) => /no space left on device/i.test(message));
}

function hasCode(error: unknown, code: string): boolean {
  return causesOf(error).some((cause) => 'code' in cause && cause.code === code);
}

function causesOf(error: unknown): Error[] {
  return error instanceof Error ? [error, ...causesOf(error.cause)] : [];
}
