const STOP_SIGNALS = ['SIGTERM', 'SIGINT'] as const;

/** Node's 8 KiB holds two transactions, and gives any buffer over 4 KiB an allocation of its own. */
const BUFFER_POOL_BYTES = 64 * 1024;

export interface Stoppable {
  stop(): Promise<void>;
}

/**
 * Starts a node, and stops it cleanly at SIGTERM or SIGINT, even one that arrives during start-up.
 * A second signal finds no handler, so it ends the process at once.
 */
export async function serveUntilSignal(start: () => Promise<Stoppable>): Promise<void> {
  Buffer.poolSize = Math.max(Buffer.poolSize, BUFFER_POOL_BYTES);
  let onSignal = (): void => undefined;
  const signalled = new Promise<void>((resolve) => (onSignal = resolve));
  for (const signal of STOP_SIGNALS) process.on(signal, onSignal);
  let node: Stoppable;
  try {
    node = await start();
    await signalled;
  } finally {
    for (const signal of STOP_SIGNALS) process.off(signal, onSignal);
  }
  await node.stop();
}
