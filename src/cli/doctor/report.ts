import type { Finding, Severity } from '../../checks/findings.js';
import { printable } from '../display/printable.js';

const MARGIN = ' '.repeat('warning  '.length);

/** The gravest come last, where a terminal leaves them in view. */
export function textReport(findings: readonly Finding[], verbose: boolean): string {
  const { ok, warning, error } = bySeverity(findings);
  const passes = verbose && ok.length > 0 ? [ok.map(entry).join('')] : [];
  const counts = [count(error, 'error'), count(warning, 'warning'), `${ok.length} in order`];
  const hint = verbose || ok.length === 0 ? '' : ' (--verbose lists them)';
  const summary = `${counts.join(', ')}${hint}\n`;
  return [...passes, ...warning.map(entry), ...error.map(entry), summary].join('\n');
}

export function jsonReport(findings: readonly Finding[], ok: boolean): string {
  const { warning, error } = bySeverity(findings);
  const report = { ok, errors: error.length, warnings: warning.length, findings };
  return `${JSON.stringify(report, null, 2)}\n`;
}

function bySeverity(findings: readonly Finding[]): Record<Severity, Finding[]> {
  const only = (wanted: Severity): Finding[] => findings.filter((it) => it.severity === wanted);
  return { ok: only('ok'), warning: only('warning'), error: only('error') };
}

function entry({ severity, check, file, message, remedy }: Finding): string {
  const lines = [
    `${file} [${check}]`,
    ...message.split('\n'),
    ...(remedy ? [`Remedy: ${remedy}`] : []),
  ];
  return `${severity.padEnd(MARGIN.length)}${lines.map(printable).join(`\n${MARGIN}`)}\n`;
}

function count({ length }: readonly Finding[], noun: string): string {
  return `${length} ${noun}${length === 1 ? '' : 's'}`;
}
