// A client of the operations service, of ledgerd's nodes and of Fabric's.
import { LogSpec } from '../runtime/logging/spec.js';
import { isMapping } from '../runtime/yaml.js';
import { callHttp, type HttpEndpoint, urlOf } from './http-call.js';

const ADVICE = 'the node is not running, or its operations service listens elsewhere';
const MAX_QUOTED_CHARACTERS = 500;

const OK = 200;
const NO_CONTENT = 204;
const UNAUTHORIZED = 401;
const NOT_FOUND = 404;
const UNAVAILABLE = 503;

interface Answer {
  readonly status: number;
  /** Empty unless the body is a JSON object. */
  readonly fields: Record<string, unknown>;
  /** For an answer that is not the one expected. */
  refusal(): Error;
}

/** Each failed health check, as `component: reason`. Throws if the node does not answer. */
export async function failedChecks(node: HttpEndpoint): Promise<string[]> {
  const answer = await ask(node, 'GET', '/healthz');
  const { status, failed_checks: failed } = answer.fields;
  if (answer.status === OK && status === 'OK') return [];
  const checks =
    answer.status === UNAVAILABLE && Array.isArray(failed) ? failed.filter(isMapping) : [];
  if (checks.length === 0) throw answer.refusal();
  return checks.map(({ component, reason }) => quoted(`${String(component)}: ${String(reason)}`));
}

export async function getLogSpec(node: HttpEndpoint): Promise<string> {
  return specIn(await ask(node, 'GET', '/logspec'));
}

/** The spec that the node started with. Undefined from Fabric's nodes, which do not keep it. */
export async function initialLogSpec(node: HttpEndpoint): Promise<string | undefined> {
  const answer = await ask(node, 'GET', '/logspec/initial');
  return answer.status === NOT_FOUND ? undefined : specIn(answer);
}

export async function setLogSpec(node: HttpEndpoint, spec: string): Promise<void> {
  const answer = await ask(node, 'PUT', '/logspec', { spec });
  if (answer.status !== NO_CONTENT) throw answer.refusal();
}

/** The level of the logger's own name, or else of the nearest name above it. */
export async function getLogLevel(node: HttpEndpoint, logger: string): Promise<string> {
  return new LogSpec(await getLogSpec(node)).levelOf(logger);
}

/** Leaves the other loggers as they are. It reads and then writes, so of two at once one may be lost. */
export async function setLogLevel(
  node: HttpEndpoint,
  logger: string,
  level: string,
): Promise<void> {
  if (!/^[a-z]+$/i.test(level)) throw new Error(`invalid log level provided - ${quoted(level)}`);
  if (logger.includes(':')) throw new Error(`bad logger name ${quoted(logger)}`);
  const segment = `${logger}=${level}`;
  // Throws for a bad name or level, before the node is troubled.
  new LogSpec(segment).toString();
  await setLogSpec(node, `${await getLogSpec(node)}:${segment}`);
}

function specIn(answer: Answer): string {
  const { spec } = answer.fields;
  if (answer.status === OK && typeof spec === 'string') return spec;
  throw answer.refusal();
}

async function ask(
  node: HttpEndpoint,
  method: string,
  path: string,
  json?: object,
): Promise<Answer> {
  const content = json && { type: 'application/json', body: Buffer.from(JSON.stringify(json)) };
  const { status, body } = await callHttp(node, { method, path, content, advice: ADVICE });
  const text = body.toString();
  const fields = fieldsIn(text);
  const refusal = (): Error => {
    const reason =
      status === UNAUTHORIZED
        ? 'it needs a client certificate from one of its operations.tls.clientRootCAs'
        : quoted(typeof fields.error === 'string' ? fields.error : text.trim());
    return new Error(`${method} ${urlOf(node, path)} answered ${status}: ${reason}`);
  };
  return { status, fields, refusal };
}

function fieldsIn(text: string): Record<string, unknown> {
  try {
    const json: unknown = JSON.parse(text);
    return isMapping(json) ? json : {};
  } catch {
    return {};
  }
}

/** The server chose the text, so it may not steer a terminal. */
function quoted(text: string): string {
  return JSON.stringify(text.slice(0, MAX_QUOTED_CHARACTERS));
}
