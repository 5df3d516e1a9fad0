import type { Http2Server } from 'node:http2';
import type { Server } from '@grpc/grpc-js';
import { RECEIVE_WINDOW_BYTES } from './options.js';

/**
 * grpc-js has an option for a client's flow-control window but none for a server's, so this goes to
 * its HTTP/2 servers. Without them the windows merely stay narrow, and a test notices.
 */
export function widenWindows(server: Server): void {
  const { http2Servers } = server as unknown as { http2Servers?: Map<Http2Server, unknown> };
  for (const http2Server of http2Servers?.keys() ?? []) {
    http2Server.updateSettings({ initialWindowSize: RECEIVE_WINDOW_BYTES });
    http2Server.on('session', (session) => session.setLocalWindowSize(RECEIVE_WINDOW_BYTES));
  }
}
