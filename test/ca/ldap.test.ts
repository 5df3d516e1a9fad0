// What needs no directory. test/services/ca-ldap.test.ts has the rest.
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { userMaker } from '../../src/ca/ldap/attributes.js';
import { filterFor } from '../../src/ca/ldap/filter.js';
import { parseLocation } from '../../src/ca/ldap/location.js';
import { openLdapRegistry } from '../../src/ca/ldap/registry.js';
import { caSettings } from '../../src/ca/settings.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';

const DN = 'uid=alice,ou=dept1,OU=org1,dc=example';
const values = new Map(Object.entries({ uid: ['alice'], member: ['dn1', 'dn10', 'dn2'] }));
const pairs = (all: object) => Object.entries(all).map(([name, value]) => ({ name, value }));
const maps = { Groups: pairs({ dn1: 'dn2', dn10: '$&ten', dn2: 'peer', '': 'x', 'd.': 'y' }) };
const compile = (value: string) =>
  userMaker({ names: [], converters: [{ name: 'a', value }], maps });
const evaluate = (source: string) =>
  compile(source)('alice', { dn: DN, values }).attributes[0].value;

describe('converters', () => {
  it.for([
    ['attr("uid") =~ "^ali"', 'true'],
    ['attr("uid") !~ "(?i)ALICE" || attr("absent") != ""', 'false'],
    ['DN =~ "uid=" + attr("uid")', 'true'],
    ['"a1" =~ "^a\\\\d$"', 'true'],
    ["attr('member', ':')", 'dn1:dn10:dn2'],
    ['map(attr("member"), "GROUPS")', 'dn2,$&ten,peer'],
    ['if(attr("uid") in ("bob", "alice"), "client", "")', 'client'],
    ['"a" IN ("a") && !("b" in ("a"))', 'true'],
    ['affiliation', '[org1 dept1]'],
    ['affiliation =~ "^org1[.]dept1$" && "org1" in affiliation', 'true'],
    ['[DN]', DN],
    ['1 + 2 * 3 - 4 / 8 + "x" + 1 + true', '6.5x1true'],
    ['2 ** 3 ** 2 + -2 ** 2', '68'],
    ['1 | 2 ^ 7 & 0x1e << 1', '4'],
    ['~5 + 7 % 4 + (256 >> 2)', '61'],
    ['(1000000, 0.00001, 1 / 0, 0 / 0, -0)', '[1e+06 1e-05 +Inf NaN -0]'],
    ['"b" > "a" && 2 <= 10 && "2" >= "10" && (1, 2) == (1, 2) && 1 != "1"', 'true'],
    ['false ? "a"', '<nil>'],
    ['(false ? 1) ?? (true ? "yes" : "no")', 'yes'],
    ['true || 1', 'true'],
    [`0${'+1'.repeat(8000)}`, '8000'],
  ])('case %#', ([source, expected]) => expect(evaluate(source), source).toBe(expected));

  it.for([
    ['', 'unexpected end at column 1'],
    ['attr("a") = "b"', 'column 11: compare with == or =~'],
    ['attr("a', 'the string has no end'],
    ['(1', 'a ")" is missing'],
    ['1 2', 'unexpected "2"'],
    ['1.2.3', 'unexpected "1.2.3"'],
    ['DN =~ "*O=org1"', 'is no pattern'],
    ['DN.constructor', 'the variables are DN and affiliation'],
    ['eval("1")', 'the functions are attr, map and if'],
    ['if(true, 1)', 'three arguments'],
    ['('.repeat(65), 'nest more than 64 deep'],
    [' '.repeat(16_385), 'longer than 16384'],
  ])('refusal at the start %#', ([source, reason]) =>
    expect(() => compile(source)).toThrow(reason),
  );

  it.for([
    ['attr("uid") >= 10000', '>= after a string needs a string, not 10000'],
    ['attr("uid") && true', '&& needs true or false, not the string "alice"'],
    ['map("a", "toString")', "Unknown map name: 'toString'"],
    ['1 / 0 & 1', 'does not fit'],
  ])('%s fails for a user', ([source, reason]) => {
    expect(() => evaluate(source)).toThrow(`attribute 'a' of ${DN}: `);
    expect(() => evaluate(source)).toThrow(reason);
  });

  it('lets a converter replace a named attribute, and skips the empty one', () => {
    const converters = pairs({ '': '', uid: '"x"' });
    const userOf = userMaker({ names: ['uid', 'member', 'mail'], converters, maps: {} });
    expect(userOf('alice', { dn: DN, values }).attributes).toEqual(
      pairs({ uid: 'x', member: 'dn1,dn10,dn2', mail: '' }),
    );
  });

  it('takes no OU from inside a value', () => {
    const dn = String.raw`cn=x\,ou=admin,ou=a\\,ou=b.c,dc=example`;
    expect(compile('1')('x', { dn, values }).units).toEqual(['b.c', String.raw`a\\`]);
  });
});

it('puts a name in a filter as a plain value', () => {
  expect(filterFor('(|(a=%s)(b=%[1]s)(c=%%s\\c3\\a9))', '*)(\\\0$&%s')).toBe(
    '(|(a=N)(b=N)(c=%sé))'.split('N').join('\\2a\\29\\28\\5c\\00$&%s'),
  );
});

it('reads a URL', () => {
  expect(parseLocation('ldaps://cn=a b,dc=c:p@s:s%2F@[::1]/ou=x%20y,dc=c')).toEqual({
    isSecure: true,
    host: '::1',
    port: 636,
    origin: 'ldaps://[::1]:636',
    base: 'ou=x y,dc=c',
    reader: { dn: 'cn=a b,dc=c', password: 'p@s:s/' },
  });
  expect(parseLocation('ldap://cn=a@localhost')).toMatchObject({ port: 389, reader: undefined });
});

function open(ldap: object) {
  const settings = caSettings({ ldap: { enabled: true, url: 'ldap://127.0.0.1', ...ldap } }, '/');
  return openLdapRegistry(settings.ldap, silentLogging.logger('ldap'));
}

it.for([
  [{ url: '' }, "requires a 'URL'"],
  [{ url: 'http://a:SECRET@localhost' }, 'Invalid LDAP scheme'],
  [{ url: 'ldap://a:SECRET%@localhost' }, 'write / ? # %'],
  [{ url: 'ldap://a:1/SECRET@localhost' }, 'write / ? # %'],
  [{ url: 'ldap://a:SECRET@localhost:port' }, 'not of the form'],
  [{ url: 'ldaps://localhost' }, 'set ldap.tls.certfiles'],
  [{ userfilter: '(uid=admin)' }, 'it has no %s'],
  [{ userfilter: '(uid=%s' }, 'Unbalanced'],
] as const)('does not start with %j', async ([ldap, reason]) => {
  const failure = await open(ldap).then(String, String);
  expect(failure).toContain(reason);
  expect(failure).not.toContain('SECRET');
});

describe('a server that misbehaves', () => {
  async function against(answer: (socket: Socket) => void) {
    const server = createServer((socket) => {
      socket.on('error', () => undefined).once('data', () => answer(socket));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address() as AddressInfo;
    const registry = await open({ url: `ldap://cn=a:b@127.0.0.1:${port}` });
    onTestFinished(() => (registry.close(), void server.close()));
    return registry;
  }
  /** The answer to a connection's first bind. */
  const bound = (code: number) =>
    Buffer.from(`300c02010261070a01${code.toString(16).padStart(2, '0')}04000400`, 'hex');
  const sends = (hex: string) => (socket: Socket) => socket.end(Buffer.from(hex, 'hex'));
  const padded = '3084000000130201026184000000070a013304000400a00130';
  const endless = Buffer.concat([Buffer.from('308410000000', 'hex'), Buffer.alloc(5 << 20)]);

  it.for<[string, (socket: Socket) => void, RegExp]>([
    ['speaks HTTP', (socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'), /closed/],
    ['hangs up after the bind', (socket) => socket.end(bound(0)), /closed|EPIPE|ECONNRESET/],
    ['gives a result without a code', sends('30050201026100'), /not valid LDAP/],
    ['cuts a field of a result short', sends('300e02010261090a0100040004008705'), /not valid LDAP/],
    ['cuts a reference short', sends('3009020102730404056162'), /not valid LDAP/],
    ['cuts a value short', sends('3012020102640d04003009300704016131020405'), /not valid LDAP/],
    ['sends a flood of messages', sends('30050201097300'.repeat(20_000)), /closed/],
    ['pads lengths, adds a broken control', sends(padded), /Result Code 51/],
    ['is busy', (socket) => socket.write(bound(51)), /Result Code 51/],
    ['answers without end', (socket) => socket.write(endless), /over 4194304 bytes/],
  ])('%s', async ([, answer, reason]) => {
    const failure = await (await against(answer)).get('alice').catch((error) => error);
    expect(failure.message).toMatch(reason);
    expect(failure.status).toBe(503);
  });

  it('stays silent', async () => {
    const registry = await against(() => vi.advanceTimersByTime(10_000));
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    await expect(registry.get('alice')).rejects.toThrow('no answer within 10 s');
  });

  it('is given a bounded queue, which a stop empties', async () => {
    const registry = await against(() => undefined);
    const waiting = Array.from({ length: 1016 }, () => registry.get('alice').catch(String));
    await expect(registry.get('alice')).rejects.toThrow('1000 requests are waiting');
    registry.close();
    for (const it of await Promise.all(waiting)) expect(it).toMatch(/stopping|waiting/);
  });
});
