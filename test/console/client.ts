// Calls a console as its page does, or with headers that `fetch` would not send.
import { type IncomingMessage, request } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';

export function clientOf({ url }: { url: string }) {
  const { origin, port, searchParams } = new URL(url);
  const token = searchParams.get('token') ?? '';

  const open = (path: string, { method = 'GET', headers = {}, body = '' } = {}) =>
    new Promise<IncomingMessage>((resolve, reject) => {
      const all = { authorization: `Bearer ${token}`, ...headers };
      const target = { host: '127.0.0.1', port, path, method, headers: all, agent: false };
      request(target, resolve).on('error', reject).end(body);
    });

  const call = async (path: string, options = {}) => {
    const response = await open(path, options);
    const { statusCode: status, headers } = response;
    const body = await text(response);
    const isJson = headers['content-type'] === 'application/json';
    return { status, headers, body: isJson ? JSON.parse(body) : body };
  };

  const get = async (path: string) => {
    const { status, body } = await call(path);
    if (status !== 200) throw new Error(`${status}: ${body.error}`);
    return body;
  };

  const post = (path: string, value: unknown) => {
    const headers = { 'content-type': 'application/json', origin };
    return call(path, { method: 'POST', headers, body: JSON.stringify(value) });
  };

  /** `next` gives the next server-sent event, or undefined at the end. */
  const listen = async (path: string, headers = {}) => {
    const response = await open(path, { headers: { authorization: '', ...headers } });
    const reader = createInterface(response).on('error', () => undefined);
    const lines = reader[Symbol.asyncIterator]();
    const next = async () => {
      const fields = {};
      for (let line = await lines.next(); !line.done; line = await lines.next()) {
        const [, name, value] = /^(\w+): (.*)$/s.exec(line.value) ?? [];
        if (name === 'data') return { ...fields, data: JSON.parse(value) };
        if (name === 'id' || name === 'event') fields[name] = value;
      }
    };
    return { status: response.statusCode, next, close: () => response.destroy() };
  };

  return { origin, port, token, call, get, post, listen };
}
