import type { Counter, Family, Histogram, Metrics } from '../../runtime/metrics.js';

type RequestLabel = 'type' | 'channel' | 'chaincode';

/** The `chaincode` label is the package ID. Durations are in seconds. */
export interface ChaincodeMetrics {
  readonly enabled: boolean;
  readonly launchDuration: Family<'chaincode' | 'success', Histogram>;
  readonly launchFailures: Family<'chaincode', Counter>;
  readonly launchTimeouts: Family<'chaincode', Counter>;
  readonly executeTimeouts: Family<'chaincode', Counter>;
  readonly requestsReceived: Family<RequestLabel, Counter>;
  readonly requestsCompleted: Family<RequestLabel | 'success', Counter>;
  readonly requestDuration: Family<RequestLabel | 'success', Histogram>;
}

export function chaincodeMetrics(metrics: Metrics): ChaincodeMetrics {
  const count = (name: string, help: string): Family<'chaincode', Counter> =>
    metrics.counter({ name, help, labels: ['chaincode'] });
  return {
    enabled: metrics.enabled,
    launchDuration: metrics.histogram({
      name: 'chaincode_launch_duration',
      help: 'Seconds from the start of a launch to registration or failure.',
      labels: ['chaincode', 'success'],
    }),
    launchFailures: count('chaincode_launch_failures', 'Launches that failed.'),
    launchTimeouts: count('chaincode_launch_timeouts', 'Launches that ran out of time.'),
    executeTimeouts: count('chaincode_execute_timeouts', 'Calls that ran out of time.'),
    requestsReceived: metrics.counter({
      name: 'chaincode_shim_requests_received',
      help: 'Requests received from chaincode.',
      labels: ['type', 'channel', 'chaincode'],
    }),
    requestsCompleted: metrics.counter({
      name: 'chaincode_shim_requests_completed',
      help: 'Requests from chaincode that were answered.',
      labels: ['type', 'channel', 'chaincode', 'success'],
    }),
    requestDuration: metrics.histogram({
      name: 'chaincode_shim_request_duration',
      help: 'Seconds taken to answer a request from chaincode.',
      labels: ['type', 'channel', 'chaincode', 'success'],
    }),
  };
}

/** Counts a request, and returns the function to call once it is answered. */
export type RequestMeter = () => (success: boolean) => void;

/** Keeps the series of one kind of request at hand. That of an outcome appears with its first case. */
export function requestMeter(
  metrics: ChaincodeMetrics,
  labels: Record<'type' | 'channel' | 'chaincode', string>,
): RequestMeter {
  const received = metrics.requestsReceived.with(labels);
  const outcomes = new Map<boolean, { completed: Counter; duration: Histogram }>();
  const answered = (success: boolean, elapsedMs: number): void => {
    let series = outcomes.get(success);
    if (!series) {
      const outcome = { ...labels, success: String(success) };
      const completed = metrics.requestsCompleted.with(outcome);
      outcomes.set(
        success,
        (series = { completed, duration: metrics.requestDuration.with(outcome) }),
      );
    }
    series.completed.add(1);
    series.duration.observe(elapsedMs / 1000);
  };
  return () => {
    const startedAt = performance.now();
    received.add(1);
    return (success) => answered(success, performance.now() - startedAt);
  };
}
