// What the commands print.
import type { Difference } from '../../admin/governance/difference.js';
import type { Review } from '../../admin/governance/proposal.js';
import type { Setting } from '../../admin/governance/settings.js';
import type { Summary } from '../../admin/governance/summary.js';
import { pathOf } from '../../channel/tree.js';
import { listSome } from '../../policy/policy.js';
import type { Session } from '../peer/session.js';

/** Others wrote the configuration, so its text may not steer the terminal or fake a line. */
export function print(session: Session, ...lines: readonly string[]): void {
  const escape = (it: string): string => `\\u{${it.codePointAt(0)?.toString(16)}}`;
  for (const line of lines) session.print(line.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, escape));
}

export function summaryLines({ settings, nextExpiry, warnings }: Summary): string[] {
  return [
    ...settingLines(settings),
    ...paragraph(nextExpiry === undefined ? [] : [`Next certificate expiry: ${nextExpiry}`]),
    ...paragraph(warnings.map((warning) => `Warning: ${warning}`)),
  ];
}

/** A table for each group, under its path. */
export function settingLines(settings: readonly Setting[]): string[] {
  const tables = new Map<string, [string, string][]>();
  let heading = settings[0]?.path ?? '';
  for (const { part, kind, path, text } of settings) {
    if (part.kind === 'group' && kind === 'whole') heading = path;
    const name = path.slice(heading.length + 1);
    const rows = text.map((line, index): [string, string] => [index === 0 ? name : '', line]);
    tables.set(heading, [...(tables.get(heading) ?? []), ...rows]);
  }
  return [...tables].flatMap(([path, rows]) => {
    const width = Math.max(0, ...rows.map(([name]) => name.length));
    return ['', path, ...rows.map(([name, line]) => `  ${name.padEnd(width)}  ${line}`)];
  });
}

export function differenceLines(differences: readonly Difference[]): string[] {
  if (differences.length === 0) return ['No differences.'];
  return differences.flatMap(({ path, removed, added }) => [
    path,
    ...removed.map((line) => `  - ${line}`),
    ...added.map((line) => `  + ${line}`),
  ]);
}

export function reviewLines(review: Review, notes: readonly string[] = []): string[] {
  const approvals = review.approvals.flatMap(({ policyPath, elements, verdict }) => {
    const subject = `${policyPath}, for ${listSome(elements.map(pathOf), ', ')}`;
    if (verdict.satisfied) return [`Approved: ${subject}`];
    const reasons = [`still needs ${verdict.missing()}`, ...new Set(verdict.nearMisses())];
    return [`Waiting:  ${subject}`, ...reasons.map((line) => `          ${line}`)];
  });
  const signers = review.signers.length > 0 ? [...new Set(review.signers)] : ['nobody'];
  const warnings = [...review.hazards, ...review.cautions].map((it) => `Warning: ${it}`);
  return [
    ...differenceLines(review.differences),
    ...paragraph([...notes, ...warnings]),
    ...paragraph([...signers.map((signer) => `Signed by ${signer}`), ...approvals]),
  ];
}

function paragraph(lines: readonly string[]): string[] {
  return lines.length > 0 ? ['', ...lines] : [];
}
