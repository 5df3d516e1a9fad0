import { expect, test } from 'vitest';
import { renderName } from '../../src/admin/cryptogen/name-template.js';

const DATA = { Prefix: 'peer', Index: 11, Domain: 'a.com' };

// The names are those that Fabric 3.1's cryptogen gave.
test.each([
  ['1000', '1000'],
  ['{{.Index}}.peer', '11.peer'],
  ['{{ $.Prefix }}-{{.Domain}}', 'peer-a.com'],
  ['a {{- .Index -}} b', 'a11b'],
  ['a {{- /* }} */ -}} b', 'ab'],
  ['{{.Index | printf "%s%03d" .Prefix}}', 'peer011'],
  ['{{printf "%x-%X-%o-%b-%v" .Index .Index .Index .Index .Index}}', 'b-B-13-1011-11'],
  ['{{printf `%.1s%.3d` .Prefix .Index}}', 'p011'],
  ['{{print .Prefix "-" .Index}}', 'peer-11'],
  ['{{slice .Prefix 0 1}}{{len .Domain}}{{slice .Domain 2}}', 'p5com'],
  ['{{if eq .Index 0 11}}anchor{{else}}other{{end}}', 'anchor'],
  ['{{if lt .Index 5}}a{{else if le .Index 11}}b{{else}}c{{end}}', 'b'],
  ['x{{if not .Index}}{{if true}}a{{else}}b{{end}}{{end}}', 'x'],
  ['{{if and (gt .Index 1) (ne .Prefix "orderer")}}a{{end}}{{or "" "b"}}', 'ab'],
  ['{{"}}"}}', '}}'],
])('renders %s', (template, name) => {
  expect(renderName(template, DATA)).toBe(name);
});

test.each([
  ['{{.index}}', 'cannot use {{.index}}; it can use {{.Prefix}}, {{.Index}}, {{.Domain}}'],
  ['{{add .Index 1}}', 'cannot use {{add .Index 1}}'],
  ['{{}}', 'cannot use {{}}'],
  ['{{printf "%d" .Prefix}}', 'cannot use'],
  ['{{printf "%d%d" .Index}}', 'cannot use'],
  ['{{eq .Index "11"}}', 'cannot use'],
  ['{{slice .Prefix 9}}', 'cannot use'],
  ['{{(.Index}}', 'cannot use'],
  ['{{range .Index}}a{{end}}', 'cannot use {{range .Index}}'],
  ['{{if .Index}}a', 'without an {{end}}'],
  ['a{{end}}', 'without an {{if}}'],
  ['{{.Index}', 'unclosed'],
])('refuses %s', (template, message) => {
  expect(() => renderName(template, DATA)).toThrow(message);
});
