// An orderer's certificates, against a channel's consenter mapping.
import type { OrdererConfig } from '../../../../channel/orderer.js';
import { coversHost } from '../../../../checks/certificates.js';
import { channelTrust, type KnownChannel } from '../../../../checks/channel.js';
import type { Findings } from '../../../../checks/findings.js';
import type { Signer } from '../../../../checks/msp.js';
import { checkName, checkTrusted } from '../../../../checks/tls.js';
import { joinAddress } from '../../../../runtime/address.js';
import type { ClusterIdentity } from '../../raft/config/checks.js';
import { consenterWithKeyOf, describeConsenter } from './consenters.js';
import { checkBftConfig } from './rules.js';

const MEND =
  'go back to the signing key that the channel lists, or put this certificate in the channel ' +
  'with "ledgerd channel config rotate-cert --identity"';

interface Candidate {
  readonly signer: Signer;
  readonly cluster: ClusterIdentity;
}

/** Returns whether the orderer is a consenter, which its signing key alone decides. */
export function checkBftConsenter(
  findings: Findings,
  { config, file }: KnownChannel,
  orderer: OrdererConfig,
  { signer, cluster }: Candidate,
): boolean {
  const remedy = "correct the channel's BFT configuration";
  findings.attempt('consenter', file, remedy, () => checkBftConfig(config));
  const channel = `channel ${config.channelId}`;
  const self = consenterWithKeyOf(orderer, signer.pem);
  if (!self) {
    explainAbsence(findings, channel, orderer, { signer, cluster });
    return false;
  }
  const listed = `${describeConsenter(self)} of ${channel}`;
  findings.ok('consenter', signer.path, `its key is that of ${listed}`);
  if (self.mspId !== signer.mspId) {
    const message = `${listed} belongs to ${self.mspId}, not to ${signer.mspId}`;
    findings.error('consenter', signer.path, message, `correct General.LocalMSPID, or ${remedy}`);
  }
  const address = joinAddress(self.host, self.port);
  checkName(findings, cluster.server, { address, source: `a consenter of ${channel}` });
  const owners = [...orderer.organizations.values()].filter(({ mspId }) => mspId === self.mspId);
  if (owners.length > 0) checkTrusted(findings, cluster.server, channelTrust(config, owners));
  return true;
}

/** An orderer may follow a channel on purpose, but hardly one that lists its own address. */
function explainAbsence(
  findings: Findings,
  channel: string,
  { consenters }: OrdererConfig,
  { signer, cluster: { server, port } }: Candidate,
): void {
  const [namesake, ...others] = consenters.filter(
    (it) => it.port === port && coversHost(server.certificate, it.host),
  );
  // A wildcard certificate covers every consenter, and so points to none.
  if (namesake && others.length === 0) {
    const message =
      `${channel} lists ${describeConsenter(namesake)} with another signing key, so this ` +
      'orderer does not order there, and only follows';
    return findings.error('consenter', signer.path, message, MEND);
  }
  findings.warning(
    'consenter',
    signer.path,
    `no consenter of ${channel} has its signing key, so this orderer only follows`,
    `if it is meant to order there, ${MEND}`,
  );
}
