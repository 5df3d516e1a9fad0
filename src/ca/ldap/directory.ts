import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type * as Ldap from 'ldapts';
import pLimit from 'p-limit';
import { connectTls } from '../../runtime/tls-client.js';
import type { ClientTls } from '../../runtime/tls.js';
import { messageOf } from '../../wire/errors.js';
import { CaError, ErrorCode } from '../errors.js';
import { withCheckedAnswers } from './answers.js';
import type { Entry } from './attributes.js';
import type { Location } from './location.js';

const MAX_CONNECTIONS = 16;
const MAX_WAITING_REQUESTS = 1000;
const VISIT_TIMEOUT_MS = 10_000;
/** The results of a bind that say that the server is in trouble, and nothing about the user. */
const SERVER_TROUBLES = new Set([1, 2, 8, 13, 51, 52, 80]);

/** One connection, bound as the reader at first. */
export interface Visit {
  /** At most two entries, which is enough to see that a name is ambiguous. */
  search(filter: string, attributes: readonly string[]): Promise<Entry[]>;
  /** Says why the directory refuses the password, if it does. This ends the reader's rights. */
  objectionTo(dn: string, password: string): Promise<string | undefined>;
}

/**
 * An LDAP server. Each visit has a connection of its own, so none can be stale or bound as someone
 * else, and a directory that comes back is used at once.
 */
export class Directory {
  private readonly turns = pLimit(MAX_CONNECTIONS);
  private readonly sockets = new Set<Socket>();
  private isClosed = false;

  constructor(
    private readonly ldap: typeof Ldap,
    private readonly location: Location,
    private readonly tls: ClientTls | undefined,
  ) {}

  /** Any failure is a `CaError` of status 503. The time allowed includes the wait for a turn. */
  async visit<T>(work: (visit: Visit) => Promise<T>): Promise<T> {
    const deadline = performance.now() + VISIT_TIMEOUT_MS;
    try {
      if (this.turns.pendingCount >= MAX_WAITING_REQUESTS) {
        throw new Error(`${MAX_WAITING_REQUESTS} requests are waiting for it already`);
      }
      return await this.turns(() => this.connected(work, deadline - performance.now()));
    } catch (error) {
      const [code, origin] = [ErrorCode.GettingUser, this.location.origin];
      throw new CaError(503, code, `LDAP server ${origin}: ${this.reasonOf(error)}`, {
        code,
        message: "The LDAP directory is unavailable; the server's log says why",
      });
    }
  }

  close(): void {
    this.isClosed = true;
    for (const socket of this.sockets) socket.destroy(new Error('the CA is stopping'));
  }

  private async connected<T>(work: (visit: Visit) => Promise<T>, timeMs: number): Promise<T> {
    const late = (): Error => new Error(`no answer within ${VISIT_TIMEOUT_MS / 1000} s`);
    if (this.isClosed) throw new Error('the CA is stopping');
    if (timeMs <= 0) throw late();
    const { host, port } = this.location;
    const socket = this.tls ? connectTls({ host, port }, this.tls) : connect({ host, port });
    const timer = setTimeout(() => socket.destroy(late()), timeMs);
    this.sockets.add(socket.setNoDelay());
    try {
      await once(socket, this.tls ? 'secureConnect' : 'connect');
      const client = this.clientOn(socket);
      try {
        await this.bindReader(client);
        return await work({
          search: (filter, attributes) => this.search(client, filter, attributes),
          objectionTo: (dn, password) => this.objectionTo(client, dn, password),
        });
      } finally {
        await client.unbind();
      }
    } finally {
      clearTimeout(timer);
      this.sockets.delete(socket.destroy());
    }
  }

  private clientOn(socket: Socket): Ldap.Client {
    const stream = withCheckedAnswers(socket);
    let isTaken = false;
    // Left to itself, ldapts would dial again after a loss, and go on without having bound.
    const createConnection = (): Socket => {
      if (isTaken || socket.readyState !== 'open') throw new Error('it closed the connection');
      isTaken = true;
      return stream;
    };
    return new this.ldap.Client({ url: 'ldap://connected', createConnection });
  }

  private async bindReader(client: Ldap.Client): Promise<void> {
    const { reader } = this.location;
    const objection = reader && (await this.objectionTo(client, reader.dn, reader.password));
    if (objection) throw new Error(`LDAP bind failure as the admin of ldap.url: ${objection}`);
  }

  private async search(
    client: Ldap.Client,
    filter: string,
    attributes: readonly string[],
  ): Promise<Entry[]> {
    const { base } = this.location;
    const options = { scope: 'sub', filter, sizeLimit: 2 } as const;
    try {
      const found = await client.search(base, { ...options, attributes: [...attributes] });
      return found.searchEntries.map(entryOf);
    } catch (error) {
      const reason = `LDAP search failure under '${base}': ${this.reasonOf(error)}`;
      throw new Error(reason, { cause: error });
    }
  }

  private async objectionTo(
    client: Ldap.Client,
    dn: string,
    password: string,
  ): Promise<string | undefined> {
    // LDAP takes either for an anonymous bind, which succeeds (RFC 4513, 5.1).
    if (password === '' || dn === '') return `the ${dn ? 'password' : 'DN'} is empty`;
    try {
      await client.bind(dn, password);
      return undefined;
    } catch (error) {
      const isVerdict = error instanceof this.ldap.ResultCodeError;
      if (!isVerdict || SERVER_TROUBLES.has(error.code)) throw error;
      return this.reasonOf(error);
    }
  }

  private reasonOf(error: unknown): string {
    if (error instanceof AggregateError) return error.errors.map(messageOf).join(', ');
    // ldapts puts a socket's error on a second line.
    if (!(error instanceof this.ldap.ResultCodeError)) return messageOf(error).replace(/^.*\n/, '');
    const detail = error.message.replace(/\s*Code: 0x\w+$/, '');
    return `LDAP Result Code ${error.code} (${error.name.replace(/Error$/, '')}) ${detail}`.trim();
  }
}

function entryOf({ dn, ...attributes }: Ldap.Entry): Entry {
  const values = Object.entries(attributes).map(
    ([name, it]) => [name, [it].flat().map(String)] as const,
  );
  return { dn, values: new Map(values) };
}
