import type { ChannelConfig } from '../../channel/config.js';
import type { Certificate } from '../../crypto/certificate.js';
import { Config } from '../../wire/pb/config.js';
import { type Json, toDeepJson } from '../config-json/to-json.js';
import { bftConsenters } from './cluster/bft.js';
import { dayOf, describeCertificate, tryCertificate } from './certificates.js';
import { allConsenters } from './cluster/consenters.js';
import { addressOf } from './forms.js';
import { hazardsOf } from './hazards.js';
import { membersOf } from './organizations.js';
import { ROOT_PATH } from './parts.js';
import { findSetting } from './paths.js';
import { type Setting, settingJson, settingsOf, unlistedFields } from './settings.js';

const DAY_MS = 24 * 60 * 60 * 1000;
const EXPIRY_NOTICE_DAYS = 90;
/** What is the same on nearly every channel. A path shows it. */
const ROUTINE =
  /\/(HashingAlgorithm|BlockDataHashingStructure|ChannelRestrictions|ModPolicy)$|\/MSP\/(CryptoConfig|FabricNodeOus\/\w+Identifier)\//;

/** Only a system channel's has an effect. */
const MAX_CHANNELS = '/Channel/Orderer/ChannelRestrictions';

export interface Summary {
  readonly settings: readonly Setting[];
  /** The certificate that runs out first. */
  readonly nextExpiry: string | undefined;
  readonly warnings: readonly string[];
}

export interface HeldCertificate {
  readonly certificate: Certificate;
  /** When it expires. */
  readonly time: Date;
  /** Such as `a TLS CA of Org1MSP`. */
  readonly role: string;
  readonly what: string;
}

export function summarize(config: ChannelConfig, now: Date): Summary {
  const expiries = heldCertificates(config);
  const daysLeft = (time: Date): number => Math.floor((time.getTime() - now.getTime()) / DAY_MS);
  const pressing = expiries
    .filter(({ time }) => daysLeft(time) < EXPIRY_NOTICE_DAYS)
    .map(({ time, what }) =>
      time < now ? `${what} has expired` : `${what} expires in ${daysLeft(time)} days`,
    );
  const first = expiries.find(({ time }) => time >= now);
  return {
    settings: settingsOf(config.root).filter(
      ({ path }) => !ROUTINE.test(path) || (config.isSystemChannel && path === MAX_CHANNELS),
    ),
    nextExpiry: first && `${dayOf(first.time)}, in ${daysLeft(first.time)} days: ${first.role}`,
    warnings: [...pressing, ...hazardsOf(config)],
  };
}

/** The setting at a path, and then all that lie below it. */
export function settingsAt({ root }: ChannelConfig, path: string): [Setting, ...Setting[]] {
  const top = findSetting(root, path);
  if (top.kind !== 'whole') return [top];
  const listed = settingsOf(root);
  const all = top.part.kind === 'value' ? [...listed, ...listed.flatMap(unlistedFields)] : listed;
  return [top, ...all.filter((it) => it.path.startsWith(`${top.path}/`))];
}

/** In configtxlator's JSON. The whole is a `common.Config`, which `jq` recipes start from. */
export function jsonAt(config: ChannelConfig, path = ROOT_PATH): Json {
  const setting = findSetting(config.root, path);
  return setting.path === ROOT_PATH ? toDeepJson(Config, config.proto) : settingJson(setting);
}

/** The soonest to expire comes first. */
export function heldCertificates(config: ChannelConfig): HeldCertificate[] {
  const holders: [role: string, pems: readonly Buffer[]][] = [];
  for (const { mspId, msp, tlsRoots } of membersOf(config)) {
    holders.push([`a CA of ${mspId}`, [...msp.rootCerts, ...msp.intermediateCerts]]);
    holders.push(
      [`a TLS CA of ${mspId}`, tlsRoots],
      [`an admin of ${mspId}`, msp.config?.admins ?? []],
    );
  }
  for (const it of allConsenters(config)) {
    holders.push([`consenter ${addressOf(it)}`, [it.serverTlsCert, it.clientTlsCert]]);
  }
  for (const it of bftConsenters(config))
    holders.push([`consenter ${addressOf(it)}`, [it.identity]]);
  const expiries = holders.flatMap(([role, pems]) =>
    pems.flatMap((pem) => {
      const certificate = tryCertificate(pem);
      const what = `the certificate of ${role}, ${describeCertificate(pem)},`;
      return certificate ? [{ certificate, time: certificate.notAfter, role, what }] : [];
    }),
  );
  const distinct = new Map(expiries.map((it) => [it.what, it]));
  return [...distinct.values()].sort((a, b) => a.time.getTime() - b.time.getTime());
}
