// Who takes part, by what settings, and who leads.

/** A channel's `SmartBFT` options. */
export interface Settings {
  readonly requestBatchMaxCount: number;
  readonly requestBatchMaxBytes: number;
  readonly requestBatchMaxIntervalMs: number;
  readonly requestPoolSize: number;
  readonly requestMaxBytes: number;
  readonly requestForwardTimeoutMs: number;
  readonly requestComplainTimeoutMs: number;
  readonly requestAutoRemoveTimeoutMs: number;
  readonly viewChangeResendIntervalMs: number;
  readonly viewChangeTimeoutMs: number;
  readonly leaderHeartbeatTimeoutMs: number;
  readonly leaderHeartbeatCount: number;
  readonly collectTimeoutMs: number;
  readonly syncOnStart: boolean;
  readonly speedUpViewChange: boolean;
  /** Zero if leaders do not rotate. */
  readonly decisionsPerLeader: number;
}

export interface Membership {
  /** In ascending order. */
  readonly nodes: readonly bigint[];
  readonly settings: Settings;
  /** The sequence of the configuration. Nodes and settings change only together with it. */
  readonly verificationSequence: bigint;
}

/** With rotation, the turn passes over nodes on the blacklist of the last decision. */
export function leaderOf(
  { nodes, settings }: Membership,
  view: bigint,
  decisionsInView: bigint,
  blacklist: readonly bigint[],
): bigint {
  const perLeader = BigInt(settings.decisionsPerLeader);
  const turn = perLeader > 0n ? view + decisionsInView / perLeader : view;
  const first = Number(turn % BigInt(nodes.length));
  const order = [...nodes.slice(first), ...nodes.slice(0, first)];
  const eligible = perLeader > 0n ? order.find((id) => !blacklist.includes(id)) : undefined;
  return eligible ?? order[0] ?? 0n;
}
