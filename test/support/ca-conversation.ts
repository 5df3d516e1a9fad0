// Sends requests to a CA, and puts its answers in a form that is the same on every run.
import { X509Certificate } from 'node:crypto';
import { type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { createToken } from '../../src/ca/protocol/token.js';
import { generatePrivateKey, publicKeyOf, signMessage } from '../../src/crypto/keys.js';
import { createRequest } from '../../src/crypto/x509/request.js';

/** `caller` is a certificate, such as `ann#0` for ann's first. For `enroll` it is `name:secret`. */
export type Step = [caller: string, method: string, path: string, body?: unknown];

export interface Outcome {
  readonly status: number;
  readonly code?: number;
  readonly message?: string;
  readonly result?: unknown;
}

interface Envelope {
  readonly result: unknown;
  readonly errors: { code: number; message: string }[];
}

interface Issued {
  readonly pem: string;
  readonly serial: string;
  /** The serial number as a CRL has it. */
  readonly der: Buffer;
}

/** In a path or a body, `SERIAL(ann#0)` and `AKI()` stand for those of a certificate issued here. */
export class Conversation {
  readonly certificates = new Map<string, Issued>();
  private readonly key = generatePrivateKey('p256');
  private aki = '';

  constructor(private readonly url: string) {}

  async send(...[caller, method, path, body]: Step): Promise<Outcome> {
    const [name = ''] = caller.split(':');
    const isEnrollment = path === 'enroll';
    const sent = isEnrollment ? { ...(body as object), certificate_request: this.csr(name) } : body;
    const json = typeof sent === 'string' ? sent : (JSON.stringify(sent ?? undefined) ?? '');
    const signed = {
      method,
      uri: `/api/v1/${this.fill(path)}`,
      body: Buffer.from(this.fill(json)),
    };
    const certificate = Buffer.from(this.certificates.get(caller)?.pem ?? '');
    const authorization = isEnrollment
      ? `Basic ${Buffer.from(caller).toString('base64')}`
      : createToken({ certificate, sign: (it) => signMessage(this.key, 'sha256', it) }, signed);
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const headers = { authorization, 'content-length': signed.body.length };
      request(this.url + signed.uri, { method, headers }, resolve)
        .on('error', reject)
        .end(signed.body);
    });
    const status = response.statusCode ?? 0;
    const { result, errors } = JSON.parse(await text(response)) as Envelope;
    if (errors[0]) return { status, ...errors[0], message: this.blank(errors[0].message) };
    return { status, result: isEnrollment ? this.keep(name, result) : this.stable(result) };
  }

  private csr(commonName: string): string {
    const { key } = this;
    return createRequest(
      { subject: { commonName } },
      { publicKey: publicKeyOf(key), sign: (message, hash) => signMessage(key, hash, message) },
    ).toString();
  }

  /** Returns the certificate's units and its attribute extension. */
  private keep(name: string, result: unknown): unknown {
    const pem = Buffer.from((result as { Cert: string }).Cert, 'base64').toString();
    const { raw, serialNumber, subject } = new X509Certificate(pem);
    const count = [...this.certificates.keys()].filter((it) => it.startsWith(`${name}#`)).length;
    const serial = serialNumber.toLowerCase().replace(/^0+/, '');
    this.certificates.set(`${name}#${count}`, {
      pem,
      serial,
      der: Buffer.from(serialNumber, 'hex'),
    });
    this.aki = /0603551d23041830168014(?=(.{40}))/.exec(raw.toString('hex'))?.[1] ?? '';
    const units = [...subject.matchAll(/OU=([\w-]+)/g)].map(([, unit]) => unit).sort();
    return { units, extension: /\{"attrs":\{.*?\}\}/s.exec(raw.toString())?.[0] ?? null };
  }

  private fill(template: string): string {
    return template
      .replace(/SERIAL\((.*?)\)/g, (_, name: string) => this.certificates.get(name)?.serial ?? '1')
      .replaceAll('AKI()', this.aki);
  }

  private blank(value: string): string {
    let blanked = value.replaceAll(this.aki.replace(/^0+/, '') || 'AKI()', 'AKI()');
    for (const [name, { pem, serial }] of this.certificates) {
      blanked = blanked === pem ? name : blanked.replaceAll(serial, `SERIAL(${name})`);
    }
    return blanked;
  }

  /** Fabric CA's lists come in no fixed order, so all lists and keys are sorted. */
  private stable(value: unknown, key = ''): unknown {
    if (key === 'CRL' && typeof value === 'string' && value !== '') return this.listedIn(value);
    if (key === 'secret' && /^[a-zA-Z]{12}$/.test(String(value))) return 'RANDOM';
    if (typeof value === 'string') return this.blank(value);
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) {
      const items = value.map((item) => JSON.stringify(this.stable(item)));
      return JSON.parse(`[${items.sort().join()}]`);
    }
    const entries = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
    return Object.fromEntries(entries.map(([name, inner]) => [name, this.stable(inner, name)]));
  }

  private listedIn(crl: string): string[] {
    const pem = Buffer.from(crl, 'base64').toString();
    const list = Buffer.from(pem.replace(/-----.*?-----/g, ''), 'base64');
    return [...this.certificates].filter(([, { der }]) => list.includes(der)).map(([name]) => name);
  }
}
