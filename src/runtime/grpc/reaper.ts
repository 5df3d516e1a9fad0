import type { TLSSocket } from 'node:tls';

const CHECK_INTERVAL_MS = 1000;

interface Handled {
  readonly _handle?: { getpeername?(into: object): unknown } | null;
}

/**
 * Node's HTTP/2 stops reading during a write, and may never learn that one over TLS has failed. A
 * connection that is reset just then stays open for ever, with its streams. So this asks the
 * kernel, through the handle because `remoteAddress` is cached.
 */
export function reapOnceReset(socket: TLSSocket): void {
  let wasReset = false;
  const timer = setInterval(() => {
    // One more interval lets a connection that is still being read deliver its last words.
    if (wasReset) socket.destroy();
    wasReset = isReset(socket);
  }, CHECK_INTERVAL_MS).unref();
  const handle = (socket as Handled)._handle;
  socket.once('close', () => {
    clearInterval(timer);
    // The socket may close within one of its own reads. Node then lets the collector free the
    // handle that is still reading, and crashes. This holds it until that read has returned.
    setImmediate(() => handle);
  });
}

/** The handle is private to Node, so anything but a libuv error number counts as connected. */
function isReset(socket: TLSSocket): boolean {
  try {
    const outcome = (socket as Handled)._handle?.getpeername?.({});
    return typeof outcome === 'number' && outcome < 0;
  } catch {
    return false;
  }
}
