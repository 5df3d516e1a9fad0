import { messageOf } from '../../wire/errors.js';

/** An error that reads `<step>: <cause>`. Clients match on Fabric's chains of such steps. */
export function explain(step: string, cause: unknown): Error {
  return new Error(`${step}: ${messageOf(cause)}`, { cause });
}

export async function explained<T>(step: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    throw explain(step, error);
  }
}
