import { messageOf } from '../../wire/errors.js';

/** A request that the lifecycle refuses. The message is for the caller. */
export class LifecycleError extends Error {
  override readonly name: string = 'LifecycleError';
}

/** The one refusal that clients get as status 404 rather than 500. */
export class NamespaceNotDefinedError extends LifecycleError {
  override readonly name = 'NamespaceNotDefinedError';

  constructor(namespace: string) {
    super(`namespace ${namespace} is not defined`);
  }
}

/**
 * Committed lifecycle state that cannot be read. This is a fault, never a verdict on the
 * transaction in hand: as in Fabric, it stops the channel.
 */
export class CorruptDefinitionError extends Error {
  override readonly name = 'CorruptDefinitionError';

  constructor(context: string, cause?: unknown) {
    super(cause === undefined ? context : `${context}: ${messageOf(cause)}`, { cause });
  }
}

/** Runs a check, and puts `context` in front of its refusal. */
export async function refusedAs<T>(context: string, check: () => T | Promise<T>): Promise<T> {
  try {
    return await check();
  } catch (error) {
    if (!(error instanceof LifecycleError)) throw error;
    throw new LifecycleError(`${context}: ${error.message}`);
  }
}
