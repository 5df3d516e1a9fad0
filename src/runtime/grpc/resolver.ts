import { experimental, type ChannelOptions } from '@grpc/grpc-js';
import { joinAddress } from '../address.js';

const SCHEME = 'ledgerd';
const SIGNAL_OPTION = 'ledgerd.abort_signal';

/**
 * grpc-js never gives up a TCP connect, so one to a host that does not answer would hold the
 * process for minutes. It passes each resolved address to `net.connect` whole, and so a signal
 * added to the address can end the attempt.
 */
class AbortableResolver implements experimental.Resolver {
  readonly #dns: experimental.Resolver;

  static getDefaultAuthority({ path }: experimental.GrpcUri): string {
    return path;
  }

  constructor(
    target: experimental.GrpcUri,
    listener: experimental.ResolverListener,
    options: ChannelOptions,
  ) {
    const signal = options[SIGNAL_OPTION] as AbortSignal;
    const withSignal = ({ addresses }: experimental.Endpoint): experimental.Endpoint => ({
      addresses: addresses.map((address) => ({ ...address, signal })),
    });
    this.#dns = experimental.createResolver(
      { ...target, scheme: 'dns' },
      (found, ...rest) => {
        // A late answer would make a closed channel connect, with a signal that has already fired.
        if (signal.aborted) return false;
        return listener(
          found.ok ? { ok: true, value: found.value.map(withSignal) } : found,
          ...rest,
        );
      },
      options,
    );
  }

  updateResolution(): void {
    this.#dns.updateResolution();
  }

  destroy(): void {
    this.#dns.destroy();
  }
}

experimental.registerResolver(SCHEME, AbortableResolver);

/** The target and options of a channel whose sockets, connected or not, `signal` destroys. */
export function abortableTarget(
  host: string,
  port: number,
  signal: AbortSignal,
): { target: string; options: ChannelOptions } {
  return {
    target: `${SCHEME}:///${joinAddress(host, port)}`,
    options: { [SIGNAL_OPTION]: signal },
  };
}
