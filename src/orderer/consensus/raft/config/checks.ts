// An orderer's TLS certificates, against a channel's list of consenters.
import type { OrdererConfig } from '../../../../channel/orderer.js';
import { coversHost } from '../../../../checks/certificates.js';
import { channelTrust, type KnownChannel } from '../../../../checks/channel.js';
import type { Findings } from '../../../../checks/findings.js';
import { checkName, checkTrusted, type TlsCertificate } from '../../../../checks/tls.js';
import { joinAddress } from '../../../../runtime/address.js';
import type { Consenter } from '../../../../wire/pb/etcdraft.js';
import { holderOf } from '../../../cluster/certificates.js';
import { addressOf, consentersOf } from './metadata.js';

const MEND =
  'go back to the key that the channel lists, which a renewed certificate may keep, or put this ' +
  'certificate in the channel with a configuration update';

export interface ClusterIdentity {
  readonly server: TlsCertificate;
  /** Missing if it cannot be read. */
  readonly client: TlsCertificate | undefined;
  /** Where the cluster is served. */
  readonly port: number;
}

/** Returns whether the orderer is a consenter, which its server's key alone decides. */
export function checkConsenter(
  findings: Findings,
  { config, file }: KnownChannel,
  orderer: OrdererConfig,
  identity: ClusterIdentity,
): boolean {
  const remedy = "correct the channel's Raft configuration";
  const consenters = findings.attempt('consenter', file, remedy, () => consentersOf(orderer));
  if (!consenters) return false;
  const { server, client } = identity;
  const channel = `channel ${config.channelId}`;
  const self = consenters.find(({ serverTlsCert }) => hasKeyOf(serverTlsCert, server));
  if (!self) {
    explainAbsence(findings, channel, consenters, identity);
    return false;
  }
  const listed = `consenter ${addressOf(self)} of ${channel}`;
  findings.ok('consenter', server.path, `its key is that of ${listed}`);
  if (client && !hasKeyOf(self.clientTlsCert, client)) {
    const message = `${listed} has a client certificate with another key, so the others refuse it`;
    findings.error('consenter', client.path, message, MEND);
  }
  const address = joinAddress(self.host, self.port);
  checkName(findings, server, { address, source: `a consenter of ${channel}` });
  const trust = channelTrust(config, [...orderer.organizations.values()]);
  for (const shown of [server, client ?? server]) checkTrusted(findings, shown, trust);
  return true;
}

/** An orderer may follow a channel on purpose, but hardly one that lists its own address. */
function explainAbsence(
  findings: Findings,
  channel: string,
  consenters: readonly Consenter[],
  { server, port }: ClusterIdentity,
): void {
  const [namesake, ...others] = consenters.filter(
    (it) => it.port === port && coversHost(server.certificate, it.host),
  );
  // A wildcard certificate covers every consenter, and so points to none.
  if (namesake && others.length === 0) {
    const message =
      `${channel} lists ${addressOf(namesake)} with another key, so this orderer does not ` +
      'order there, and only follows';
    return findings.error('consenter', server.path, message, MEND);
  }
  const addresses = consenters.map(addressOf).join(', ');
  findings.warning(
    'consenter',
    server.path,
    `no consenter of ${channel} (${addresses}) has its key, so this orderer only follows`,
    `if it is meant to order there, ${MEND}`,
  );
}

function hasKeyOf(listed: Buffer, { certificate }: TlsCertificate): boolean {
  return holderOf(listed, 'pem')?.key === certificate.rawPublicKey.toString('base64');
}
