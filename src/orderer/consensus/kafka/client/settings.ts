import { dereferenced } from '../../../../runtime/settings/indirection.js';
import { noEffect, Setting, type Values } from '../../../../runtime/settings/schema.js';
import {
  boolean,
  count,
  integer,
  lenient,
  listOf,
  loosePath,
  text,
  timeout,
} from '../../../../runtime/settings/types.js';
import { messageOf } from '../../../../wire/errors.js';

const MAX_REPLICAS = 2 ** 15 - 1;

export function isPem(value: unknown): value is string {
  return typeof value === 'string' && value.includes('-----BEGIN ');
}

/** PEM text, as Fabric takes it here, or else a path. */
function pem(description: string): Setting<string> {
  const { read } = loosePath(description);
  return new Setting('', description, (given, context) =>
    isPem(given) ? given : read(dereferenced(given, context), context),
  );
}

function pems(description: string): Setting<readonly string[]> {
  const { read } = listOf(pem(description));
  return new Setting([], description, (given, context) =>
    isPem(given) ? [given] : read(given, context),
  );
}

/** A wrong value is kept as `unclear`: to take it for false would send the password unencrypted. */
function tlsSwitch(description: string): Setting<boolean | 'unclear'> {
  const { read } = boolean(false, description);
  return new Setting<boolean | 'unclear'>(false, description, (given, context) => {
    try {
      return read(given, context);
    } catch (error) {
      context.warn(`${messageOf(error)}, or no Kafka channel is served`);
      return 'unclear';
    }
  });
}

const wait = (fallback: string, description: string): Setting<number> =>
  lenient(timeout(fallback, description));

/** All are lenient, since a wrong value must not stop an orderer that has no use for Kafka. */
export const KAFKA = {
  Retry: {
    ShortInterval: wait('5s', "The pause between attempts to reach a channel's topic at first."),
    ShortTotal: wait('10m', 'How long those attempts go on.'),
    LongInterval: wait('5m', 'The pause between attempts after that.'),
    LongTotal: wait('12h', 'How long these go on, before the channel stops.'),
    NetworkTimeouts: {
      DialTimeout: wait('10s', 'How long connecting and logging in to a broker may take.'),
      ReadTimeout: wait('10s', 'How long a broker may be silent when an answer is due.'),
      WriteTimeout: wait('10s', 'How long sending a request may take.'),
    },
    Metadata: {
      RetryBackoff: wait('250ms', "The pause between attempts to find a partition's leader."),
      RetryMax: lenient(count(3, 'How often that is tried again.')),
    },
    Producer: {
      RetryBackoff: wait('100ms', 'The pause between attempts to store a message.'),
      RetryMax: lenient(count(3, 'How often that is tried again, before it is refused.')),
    },
    Consumer: { RetryBackoff: wait('2s', 'The pause between attempts to read a partition.') },
  },
  Topic: {
    ReplicationFactor: lenient(
      integer(3, "How many brokers keep a new channel's topic.", { min: 1, max: MAX_REPLICAS }),
    ),
  },
  Verbose: lenient(boolean(false, 'Whether connections and retries are logged at info level.')),
  TLS: {
    Enabled: lenient(tlsSwitch('Whether brokers are reached over TLS.')),
    Certificate: lenient(pem('The certificate shown to brokers, if any: PEM text or a path.')),
    PrivateKey: lenient(pem("That certificate's private key: PEM text or a path.")),
    RootCAs: lenient(pems('The CAs trusted for brokers: PEM text or paths.')),
    ClientAuthRequired: noEffect('The orderer is the client of the brokers.'),
    ClientRootCAs: noEffect('The orderer is the client of the brokers.'),
    TLSHandshakeTimeShift: noEffect("Brokers' certificates are checked at the present time."),
  },
  SASLPlain: {
    Enabled: lenient(boolean(false, 'Whether the orderer logs in to brokers with SASL/PLAIN.')),
    User: lenient(text('', 'The user name.')),
    Password: lenient(text('', 'The password.')),
  },
  Version: noEffect('Each broker is asked which versions of the protocol it speaks.'),
};

export type KafkaSettings = Values<typeof KAFKA>;
