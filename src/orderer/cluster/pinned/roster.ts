import type { GrpcClient } from '../../../runtime/grpc/client.js';
import type { Init } from '../../../wire/codec.js';
import { ClusterService, type StepRequest } from '../../../wire/pb/cluster.js';
import { type ExpiryWarnings, holderOf } from '../certificates.js';
import type { Member, Submission } from '../cluster.js';
import type { Dialer } from '../dialer.js';
import type { Stream } from '../link.js';
import type { Contact, Roster } from '../roster.js';

type Request = Init<StepRequest>;

/** A consenter has a TLS certificate for each end of a connection. */
export type End = 'client' | 'server';

export interface PinnedRosterOptions {
  readonly channelId: string;
  readonly dialer: Dialer;
  /** Those of the moment, since a renewal may bring others. */
  ownKey(end: End): string | undefined;
  readonly expiries: ExpiryWarnings;
}

/** Members who know each other by their TLS keys, and speak `Cluster.Step`. */
export class PinnedRoster implements Roster<Member, Request> {
  readonly valuesLateMessages = false;
  readonly #options: PinnedRosterOptions;
  readonly #ids = { client: new Map<string, bigint>(), server: new Map<string, bigint>() };

  constructor(options: PinnedRosterOptions) {
    this.#options = options;
  }

  /** The member whose client certificate bears this key. */
  identify(clientKey: string): bigint | undefined {
    return this.#ids.client.get(clientKey);
  }

  /** Whether some member is known by this key. */
  names(end: End, key: string): boolean {
    return this.#ids[end].has(key);
  }

  replace(members: readonly Member[], complain: (problem: string) => void): Contact[] {
    const options = this.#options;
    this.#ids.client.clear();
    this.#ids.server.clear();
    return members.flatMap(({ id, address, clientCertificate, serverCertificate }) => {
      const clientKey = holderOf(clientCertificate, 'pem')?.key;
      const serverKey = holderOf(serverCertificate, 'pem')?.key;
      if (clientKey === undefined || serverKey === undefined) {
        complain(`Leaving out consenter ${id} at ${address}: a TLS certificate is unreadable`);
        return [];
      }
      if (serverKey === options.ownKey('server') && clientKey !== options.ownKey('client')) {
        complain(
          'The other consenters will refuse this node: the channel has another client TLS key for it; ' +
            'check General.Cluster.ClientCertificate',
        );
      }
      this.#ids.client.set(clientKey, id);
      this.#ids.server.set(serverKey, id);
      return { id, address, key: serverKey };
    });
  }

  dial(to: Contact, tlsRoots: readonly Buffer[], signal: AbortSignal): Promise<GrpcClient> {
    const { id, address, key } = to;
    const objection = (certificate: Buffer): string | undefined => {
      const holder = holderOf(certificate, 'der');
      if (holder?.key !== key) {
        return `the server's certificate (${holder?.name ?? 'unreadable'}) does not bear the key that the channel has for this consenter`;
      }
      this.#options.expiries.check(holder, `consenter ${id} at ${address}`);
      return undefined;
    };
    return this.#options.dialer.dial({ address, tlsRoots }, signal, { objection });
  }

  open(client: GrpcClient, signal: AbortSignal): Stream<Request> {
    return client.duplex(ClusterService.step, { signal });
  }

  consensusRequest(payload: Buffer, metadata: Buffer): Request {
    return { consensusRequest: { channel: this.#options.channelId, payload, metadata } };
  }

  submitRequest({ envelope: payload, configSequence: lastValidationSeq }: Submission): Request {
    return { submitRequest: { channel: this.#options.channelId, lastValidationSeq, payload } };
  }
}
