// grpc-js makes and keeps every connection, but spends as much on a small call as an endorsement
// takes, and sends one message of a stream for each turn of the event loop. So the busiest calls go
// straight to its HTTP/2 sessions. Where those cannot be found it takes the calls, and a test notices.
import type {
  ClientHttp2Session,
  Http2Server,
  Http2Session,
  IncomingHttpHeaders,
  ServerHttp2Stream,
} from 'node:http2';
import type { Client, Server } from '@grpc/grpc-js';

interface ChannelInternals {
  readonly internalChannel?: {
    onCallStart?(): void;
    readonly currentPicker?: { pick(request: object): { subchannel?: Subchannel | null } };
  };
}

interface Subchannel {
  getRealSubchannel(): { transport?: { session?: ClientHttp2Session } | null };
}

/** The session of a client that is connected and can take another call. */
export function sessionOf(client: Client): ClientHttp2Session | undefined {
  const picker = (client.getChannel() as ChannelInternals).internalChannel?.currentPicker;
  const session = picker?.pick({}).subchannel?.getRealSubchannel().transport?.session;
  return session && !session.closed && !session.destroyed ? session : undefined;
}

/** grpc-js closes a connection on which it has seen no call for a while, so it is shown one. */
export function keepInUse(client: Client): void {
  (client.getChannel() as ChannelInternals).internalChannel?.onCallStart?.();
}

/** Whether grpc-js has ended a served stream, and waits only to send its trailers. */
export function isSendingStatus(served: object): boolean {
  return (served as { call?: { wantTrailers?: boolean } }).call?.wantTrailers === true;
}

/** Offers each new stream to `take`, and gives grpc-js those for which it returns false. */
export function interceptStreams(
  server: Server,
  take: (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => boolean,
): void {
  const { http2Servers } = server as unknown as { http2Servers?: Map<Http2Server, unknown> };
  for (const http2Server of http2Servers?.keys() ?? []) {
    const listeners = http2Server.listeners('stream');
    http2Server.removeAllListeners('stream').on('stream', (stream, headers, ...rest) => {
      if (take(stream, headers)) return;
      for (const listener of listeners) listener.call(http2Server, stream, headers, ...rest);
    });
  }
}

/**
 * Closes a server's sessions, and resolves once their last answers are out. grpc-js alone does not
 * wait for that on Node 24, which has already marked each session closed when grpc-js looks.
 */
export function shutDown(server: Server): Promise<unknown> {
  const { http2Servers } = server as unknown as {
    http2Servers?: Map<Http2Server, { sessions: Set<Http2Session> }>;
  };
  const ended = [...(http2Servers?.values() ?? [])]
    .flatMap(({ sessions }) => [...sessions].filter((session) => !session.destroyed))
    .map((session) => new Promise((resolve) => session.once('close', resolve)));
  return Promise.all([...ended, new Promise((resolve) => server.tryShutdown(resolve))]);
}
