import { messageOf } from '../../wire/errors.js';
import { jsonResponse, type HttpResponse } from '../http.js';
import { formatDuration } from '../settings/duration.js';

const CHECK_TIMEOUT_MS = 30_000;

/** Throws, or rejects with, the reason that its component is unwell. */
export type HealthCheck = () => void | Promise<void>;

interface FailedCheck {
  readonly component: string;
  readonly reason: string;
}

/** Runs every check at once, and answers as Fabric's `/healthz` does. */
export async function healthResponse(
  checks: ReadonlyMap<string, HealthCheck>,
): Promise<HttpResponse> {
  const outcomes = await Promise.all([...checks].map(([name, check]) => run(name, check)));
  const failed = outcomes.filter((outcome) => outcome !== undefined);
  const time = new Date().toISOString();
  return failed.length === 0
    ? jsonResponse(200, { status: 'OK', time })
    : jsonResponse(503, { status: 'Service Unavailable', time, failed_checks: failed });
}

async function run(component: string, check: HealthCheck): Promise<FailedCheck | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const expired = new Promise<never>((_, reject) => {
    const expire = (): void =>
      reject(new Error(`no answer in ${formatDuration(CHECK_TIMEOUT_MS)}`));
    timer = setTimeout(expire, CHECK_TIMEOUT_MS).unref();
  });
  try {
    await Promise.race([check(), expired]);
    return undefined;
  } catch (error) {
    return { component, reason: messageOf(error) };
  } finally {
    clearTimeout(timer);
  }
}
