// Whether a channel knows a node: its identity, and the CAs of its TLS certificates.
import type { ChannelConfig } from '../channel/config.js';
import type { Organization } from '../channel/organizations.js';
import { parsePemCertificate } from '../crypto/certificate.js';
import { problemOf } from '../msp/verdict.js';
import { nameOf } from './certificates.js';
import type { Findings } from './findings.js';
import type { Signer } from './msp.js';
import type { Trust } from './tls.js';

export interface KnownChannel {
  readonly config: ChannelConfig;
  /** The block file or the ledger folder that it came from. */
  readonly file: string;
}

export interface Membership<Org extends Organization = Organization> {
  /** The organisations that this kind of node may belong to. */
  readonly organizations: readonly Org[];
  /** The setting that holds the local MSP's ID, and where its value came from. */
  readonly setting: string;
  readonly source: string;
  /** What its identity must be allowed to do, by the path of the policy that decides. */
  readonly duties: Readonly<Record<string, string>>;
}

/** Returns the node's own organisation, if the channel has it. */
export function checkMembership<Org extends Organization>(
  findings: Findings,
  config: ChannelConfig,
  signer: Signer,
  { organizations, setting, source, duties }: Membership<Org>,
): Org | undefined {
  const { channelId } = config;
  const own = organizations.find(({ mspId }) => mspId === signer.mspId);
  if (own) {
    checkStanding(findings, config, { own, signer, duties });
    return own;
  }
  const issuer = organizations.find((it) => invalidity(it, signer) === undefined);
  const known = organizations.map(({ mspId }) => mspId).join(', ');
  findings.error(
    'channel',
    source,
    `${setting} is ${signer.mspId}, but channel ${channelId} has only ${known || 'others'}`,
    issuer
      ? `set it to ${issuer.mspId}, whose CA issued this node's certificate`
      : 'correct it, or add the organisation to the channel',
  );
  return undefined;
}

/** The TLS CAs that a channel lists for some of its organisations. */
export function channelTrust(config: ChannelConfig, organizations: readonly Organization[]): Trust {
  const ids = organizations.map(({ mspId }) => mspId).join(', ');
  return {
    check: 'channel',
    severity: 'error',
    cas: organizations.flatMap(({ tlsRoots }) => tlsRoots.map(parsePemCertificate)),
    whose: `the TLS CAs of ${ids} in channel ${config.channelId}`,
  };
}

function checkStanding(
  findings: Findings,
  config: ChannelConfig,
  { own, signer, duties }: { own: Organization; signer: Signer } & Pick<Membership, 'duties'>,
): void {
  const [channel, name] = [`channel ${config.channelId}`, nameOf(signer.certificate)];
  const problem = invalidity(own, signer);
  if (problem !== undefined) {
    const remedy = `enrol with a CA that the channel lists, or update ${own.mspId} in the channel`;
    return findings.error('channel', signer.path, `${channel} refuses it: ${problem}`, remedy);
  }
  findings.ok('channel', signer.path, `${channel} knows ${name} as a member of ${own.mspId}`);
  const identity = own.msp.identityOf(signer.pem);
  for (const [path, duty] of Object.entries(duties)) {
    if (config.policy(path)?.evaluate([identity]).satisfied) continue;
    const message = `${name} does not meet ${path} in ${channel}, so it cannot ${duty}`;
    const remedy = 'use an identity of a role that the policy names, or change the policy';
    findings.error('channel', signer.path, message, remedy);
  }
}

function invalidity({ msp }: Organization, { pem }: Signer): string | undefined {
  return problemOf(() => void msp.identityOf(pem).validate());
}
