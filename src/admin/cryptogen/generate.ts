import { join } from 'node:path';
import type { CryptoConfig } from './config.js';
import { writeOrganization } from './organization.js';
import { type NodeKind, type OrgPlan, planOrganizations } from './plan.js';

export interface GeneratedOrganization {
  readonly kind: NodeKind;
  readonly domain: string;
  readonly dir: string;
  /** False if the organisation was there already, and has at most gained members. */
  readonly created: boolean;
}

/**
 * Writes CAs, MSP folders and TLS material in the layout of Fabric's cryptogen. It only ever adds:
 * the CAs and members that `outputDir` already holds are kept, so it serves to extend a network too.
 */
export function generateCryptoMaterial(
  config: CryptoConfig,
  outputDir: string,
): GeneratedOrganization[] {
  return writeOrganizations(planOrganizations(config), outputDir);
}

/** The second half of `generateCryptoMaterial`. `progress` counts nodes and users. */
export function writeOrganizations(
  plans: readonly OrgPlan[],
  outputDir: string,
  progress?: (done: number, total: number) => void,
): GeneratedOrganization[] {
  const total = plans.reduce((sum, { members }) => sum + members.length, 0);
  let done = 0;
  return plans.map((plan) => {
    const { kind, domain } = plan;
    const dir = join(outputDir, `${kind}Organizations`, domain);
    const created = writeOrganization(plan, dir, () => progress?.(++done, total));
    return { kind, domain, dir, created };
  });
}
