import { readFileSync } from 'node:fs';
import { inProject } from './processes.js';

interface Dashboard {
  panels: { title: string; targets?: { expr: string; legendFormat: string }[] }[];
}

/** The dashboard's queries as Grafana sends them with everything selected. */
export function dashboardQueries() {
  const text = readFileSync(inProject('deploy/grafana/ledgerd.json'), 'utf8');
  return (JSON.parse(text) as Dashboard).panels.flatMap(({ title, targets = [] }) =>
    targets.map(({ expr, legendFormat }) => ({
      title,
      legendFormat,
      query: expr.replaceAll('$__rate_interval', '1m').replace(/\$(job|instance|channel)/g, '.*'),
    })),
  );
}

/** The value of one series, such as `height{channel="a"}`, in Prometheus's text. */
export function sampleIn(text: string, series: string) {
  const line = text.split('\n').find((it) => it.startsWith(`${series} `));
  return line === undefined ? undefined : Number(line.slice(series.length));
}
