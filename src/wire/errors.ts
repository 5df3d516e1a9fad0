/** The bytes are not the message that they should be: a verdict on the input, never a fault. */
export class DecodeError extends Error {
  override readonly name = 'DecodeError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Runs a decoder, and gives `undefined` for malformed bytes. Faults still throw. */
export function unlessMalformed<T>(decode: () => T): T | undefined {
  try {
    return decode();
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}
