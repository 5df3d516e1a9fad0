import { tlsFailureReason } from '../../../../runtime/tls.js';
import { messageOf } from '../../../../wire/errors.js';

/** By the names of Kafka's error codes. */
const ADVICE = new Map([
  ['SASL_AUTHENTICATION_FAILED', 'check Kafka.SASLPlain.User and Password'],
  ['UNSUPPORTED_SASL_MECHANISM', "add PLAIN to the broker's sasl.enabled.mechanisms"],
  ['ILLEGAL_SASL_STATE', 'this listener does not use SASL, so turn Kafka.SASLPlain off'],
  ['TOPIC_AUTHORIZATION_FAILED', 'allow the orderer Create, Describe, Read and Write on the topic'],
  ['INVALID_REPLICATION_FACTOR', 'lower Kafka.Topic.ReplicationFactor, or start more brokers'],
  ['NOT_ENOUGH_REPLICAS', 'fewer brokers are in sync than min.insync.replicas; start the others'],
  ['MESSAGE_TOO_LARGE', "raise the brokers' message.max.bytes above the AbsoluteMaxBytes"],
]);

const SECURITY_ADVICE = 'check that Kafka.TLS and Kafka.SASLPlain suit this listener';
export const HUNG_UP = 'it hung up';
export const NOT_KAFKA = "its answer is not in Kafka's protocol";
export const TOO_OLD = 'it is older than Kafka 2.8, which is the least that ledgerd needs';

/** A broker could not be asked, or refused. */
export class BrokerError extends Error {
  override readonly name = 'BrokerError';

  /** `code` is the name of Kafka's error code, if the broker gave one. */
  constructor(
    message: string,
    readonly code?: string,
  ) {
    super(message);
  }
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof BrokerError && codes.includes(error.code ?? '');
}

/** Keeps none of the library's error, which holds the request and so perhaps the password. */
export function explained(address: string, error: unknown, wasAdmitted = true): BrokerError {
  const root = rootCause(error);
  const failure = (reason: string, code?: string): BrokerError =>
    new BrokerError(`Kafka broker ${address}: ${reason}`, code);
  if (!(root instanceof Error)) return failure(messageOf(root));
  if (!('apiId' in root)) {
    const reason = networkReason(root);
    const isRebuff = reason === HUNG_UP || ('code' in root && /^ERR_SSL/.test(String(root.code)));
    return failure(isRebuff && !wasAdmitted ? `${reason}; ${SECURITY_ADVICE}` : reason);
  }
  const code = String(root.apiId);
  if (code === 'UNSUPPORTED_VERSION') return failure(TOO_OLD, code);
  const advice = ADVICE.get(code);
  return failure(
    `${root.message.replace(/\.$/, '')} (${code})${advice ? `; ${advice}` : ''}`,
    code,
  );
}

function rootCause(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const inner: unknown = error instanceof AggregateError ? error.errors[0] : error.cause;
  return inner instanceof Error ? rootCause(inner) : error;
}

function networkReason(error: NodeJS.ErrnoException): string {
  switch (error.code) {
    case 'ECONNREFUSED':
      return 'connection refused';
    case 'ECONNRESET':
    case 'EPIPE':
      return HUNG_UP;
    case 'PLT_KFK_NETWORK':
      return error.message === 'Connection closed' ? HUNG_UP : error.message;
    case 'PLT_KFK_OUT_OF_BOUNDS':
    case 'PLT_KFK_UNEXPECTED_CORRELATION_ID':
      return NOT_KAFKA;
    default:
      return tlsFailureReason(error);
  }
}
