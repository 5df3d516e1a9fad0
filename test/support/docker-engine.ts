// A stand-in for a Docker engine, written from the description of the Engine API, version 1.54.
// An image is a folder. A container is a copy of it, and a real process whose well-known absolute
// paths are moved into that copy: nothing is isolated, and no HostConfig is applied.
import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, type ServerOptions } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { extract, pack } from 'tar-stream';
import { onTestFinished } from 'vitest';
import { folderWith } from './runtime.js';

const MOVED = /(?<![\w/.])\/(?=chaincode\/|usr\/local\/src|etc\/hyperledger|root\/chaincode-java)/g;

/** Executable files by absolute path. Their text may name other files by `$ROOT`. */
export type ImageFiles = Record<string, string>;

export interface EngineOptions {
  /** What can be pulled. */
  registry?: Record<string, ImageFiles>;
  /** The oldest and newest minor versions of the API. */
  versions?: [number, number];
  /** Listens on loopback, in place of a Unix socket. */
  tcp?: { tls?: ServerOptions };
  socketPath?: string;
  /** Sees each request first, and returns true if it takes it. */
  intercept?: (request: IncomingMessage, response: ServerResponse) => boolean;
}

interface Container {
  id: string;
  name: string;
  root: string;
  config: { Image: string; Cmd: string[]; Env?: string[]; HostConfig?: object };
  attached: Socket[];
  process?: ChildProcess;
  exited?: Promise<number>;
}

interface Call {
  target: string;
  query: URLSearchParams;
  body: Buffer;
  response: ServerResponse;
}

class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export class DockerEngine {
  endpoint = '';
  /** Such as `GET /v1.54/images/x/json`, with the query decoded. */
  readonly requests: string[] = [];
  readonly images = new Map<string, { root: string; dockerfile?: string }>();
  readonly containers = new Set<Container>();
  private readonly folder = folderWith();
  private readonly sockets = new Set<Socket>();
  private readonly server;
  private readonly routes: [RegExp, (call: Call) => unknown][] = [
    [/^(?:GET|HEAD) \/_ping$/, ({ response }) => response.end('OK')],
    [/^GET \/version$/, ({ response }) => json(response, 200, { ApiVersion: this.newest })],
    [
      /^GET \/images\/(.+)\/json$/,
      (it) => json(it.response, 200, { Id: this.image(it.target).root }),
    ],
    [/^POST \/images\/create$/, (call) => this.pull(call)],
    [/^POST \/build$/, (call) => this.build(call)],
    [/^POST \/containers\/create$/, (call) => this.create(call)],
    [/^PUT \/containers\/(.+)\/archive$/, (call) => this.upload(call)],
    [/^GET \/containers\/(.+)\/archive$/, (call) => this.download(call)],
    [/^POST \/containers\/(.+)\/attach$/, (call) => this.attach(call)],
    [/^POST \/containers\/(.+)\/start$/, (call) => this.run(call)],
    [/^POST \/containers\/(.+)\/wait$/, (call) => this.wait(call)],
    [/^DELETE \/containers\/(.+)$/, (call) => this.remove(call)],
  ];

  private constructor(private readonly options: EngineOptions) {
    const serve = (request: IncomingMessage, response: ServerResponse) =>
      void this.serve(request, response).catch(({ status = 500, message }) =>
        response.headersSent ? response.destroy() : json(response, status, { message }),
      );
    const tls = options.tcp?.tls;
    this.server = tls ? createTlsServer(tls, serve) : createServer(serve);
    this.server.on('connection', (socket: Socket) => {
      this.sockets.add(socket.on('close', () => this.sockets.delete(socket)));
    });
  }

  static async start(options: EngineOptions = {}) {
    const engine = new DockerEngine(options);
    const path = options.socketPath ?? join(engine.folder, 'engine.sock');
    const { server } = engine;
    await once(server.listen(options.tcp ? { host: '127.0.0.1', port: 0 } : { path }), 'listening');
    const { port } = server.address() as AddressInfo;
    engine.endpoint = options.tcp ? `tcp://127.0.0.1:${port}` : `unix://${path}`;
    onTestFinished(() => engine.stop());
    return engine;
  }

  get openConnections() {
    return this.sockets.size;
  }

  /** Drops every connection, as an engine that crashes does. */
  async stop() {
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
    await Promise.all([...this.containers].map(kill));
  }

  private get newest() {
    return `1.${this.options.versions?.[1] ?? 54}`;
  }

  private async serve(request: IncomingMessage, response: ServerResponse) {
    this.requests.push(`${request.method} ${decodeURIComponent(request.url!)}`);
    if (this.options.intercept?.(request, response)) return;
    const { pathname, searchParams: query } = new URL(request.url!, 'http://engine');
    const [, minor, path] = /^(?:\/v1\.(\d+))?(.*)$/.exec(decodeURIComponent(pathname))!;
    const [oldest, newest] = this.options.versions ?? [44, 54];
    const body = await buffer(request);
    response.setHeader('Api-Version', this.newest);
    if (Number(minor) < oldest) throw new Refusal(400, `client version 1.${minor} is too old`);
    if (Number(minor) > newest) throw new Refusal(400, `client version 1.${minor} is too new`);
    for (const [pattern, handle] of this.routes) {
      const match = pattern.exec(`${request.method} ${path}`);
      if (match) return handle({ target: match[1] ?? '', query, body, response });
    }
    throw new Refusal(404, 'page not found');
  }

  private image(name: string) {
    return this.images.get(name) ?? refuse(404, `No such image: ${name}`);
  }

  private container(key: string) {
    const found = [...this.containers].find(({ id, name }) => key === id || key === name);
    return found ?? refuse(404, `No such container: ${key}`);
  }

  private newRoot(from?: string) {
    const root = fs.mkdtempSync(join(this.folder, 'root-'));
    if (from) fs.cpSync(from, root, { recursive: true });
    return root;
  }

  private fetch(name: string) {
    const files = this.options.registry?.[name] ?? refuse(404, `pull access denied for ${name}`);
    const root = this.newRoot();
    for (const folder of ['input', 'output']) {
      fs.mkdirSync(join(root, 'chaincode', folder), { recursive: true });
    }
    for (const [path, text] of Object.entries(files)) write(join(root, path), text, 0o755);
    this.images.set(name, { root });
  }

  private pull({ query, response }: Call) {
    const tag = query.get('tag') ?? refuse(400, 'this would pull every tag');
    this.fetch(`${query.get('fromImage')}${tag.includes(':') ? '@' : ':'}${tag}`);
    response.end('{"status":"Pulling"}\r\n{"status":"Downloaded newer image"}\r\n');
  }

  private async build({ query, body, response }: Call) {
    const name = query.get('t')!;
    if (!/^[a-z0-9]+(?:(?:\.|__?|-+)[a-z0-9]+)*$/.test(name) || name.length > 237) {
      throw new Refusal(400, 'invalid reference format');
    }
    const context = this.newRoot();
    await untar(body, context);
    const dockerfile = fs.readFileSync(join(context, 'Dockerfile'), 'utf8');
    const [, base, archive, folder] = /^FROM (.+)\nADD (\S+) (\S+)$/m.exec(dockerfile)!;
    response.write('{"stream":"Step 1/4"}\r\n');
    try {
      if (query.get('pull') === 'true' || !this.images.has(base!)) this.fetch(base!);
      const root = this.newRoot(this.image(base!).root);
      await untar(fs.readFileSync(join(context, archive!)), join(root, folder!));
      this.images.set(name, { root, dockerfile });
      response.end('{"stream":"Successfully built"}\r\n');
    } catch (error) {
      response.end(`${JSON.stringify({ errorDetail: { message: (error as Error).message } })}\r\n`);
    }
  }

  private create({ query, body, response }: Call) {
    const id = randomBytes(32).toString('hex');
    const name = query.get('name') ?? id;
    if (!/^\/?[a-zA-Z0-9][\w.-]+$/.test(name)) throw new Refusal(400, 'Invalid container name');
    if ([...this.containers].some((it) => it.name === name)) throw new Refusal(409, 'Conflict');
    const config = JSON.parse(body.toString()) as Container['config'];
    const root = this.newRoot(this.image(config.Image).root);
    this.containers.add({ id, name, root, config, attached: [] });
    json(response, 201, { Id: id, Warnings: [] });
  }

  private folderIn({ target, query }: Call) {
    const folder = join(this.container(target).root, query.get('path')!);
    return fs.existsSync(folder) ? folder : refuse(404, 'Could not find the file in container');
  }

  private async upload(call: Call) {
    await untar(call.body, this.folderIn(call));
    call.response.end();
  }

  private async download(call: Call) {
    const [folder, tar] = [this.folderIn(call), pack()];
    for (const name of fs.readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
      const stats = fs.statSync(join(folder, name));
      const header = { name: `./${name}`, mode: stats.mode };
      if (stats.isFile()) tar.entry(header, fs.readFileSync(join(folder, name)));
    }
    tar.finalize();
    call.response.end(await buffer(tar as AsyncIterable<Buffer>));
  }

  /** The connection is taken over: frames follow the headers until it closes. */
  private attach({ target, query, response }: Call) {
    const { attached } = this.container(target);
    const socket = response.socket!;
    socket.write('HTTP/1.1 200 OK\r\nContent-Type: application/vnd.docker.raw-stream\r\n\r\n');
    if (isSet(query, 'stream')) attached.push(socket);
    else socket.end();
  }

  private async run({ target, body, response }: Call) {
    if (body.length > 0) throw new Refusal(400, 'starting container with non-empty request body');
    const container = this.container(target);
    const { root, config, attached } = container;
    const move = (text: string) => text.replace(MOVED, `${root}/`);
    const [program, ...args] = config.Cmd.map(move);
    const variables = (config.Env ?? []).map((it) => move(it).split(/=(.*)/s));
    const PATH = `${root}/usr/local/bin:${process.env.PATH}`;
    const env = { ...Object.fromEntries(variables), PATH, ROOT: root };
    const child = spawn(program!, args, { cwd: root, env, detached: true });
    await once(child, 'spawn');
    for (const stream of [1, 2] as const) {
      child.stdio[stream].on('data', (chunk: Buffer) => {
        const frame = Buffer.concat([Buffer.from([stream, 0, 0, 0, 0, 0, 0, 0]), chunk]);
        frame.writeUInt32BE(chunk.length, 4);
        for (const socket of attached) socket.write(frame);
      });
    }
    container.process = child;
    container.exited = once(child, 'close').then(([status]) => {
      container.process = undefined;
      for (const socket of attached) socket.end();
      return status ?? 137;
    });
    response.writeHead(204).end();
  }

  /** The headers come at once, and the body when the container is not running. */
  private async wait({ target, response }: Call) {
    const { exited } = this.container(target);
    response.writeHead(200, { 'Content-Type': 'application/json' }).flushHeaders();
    response.end(JSON.stringify({ StatusCode: (await exited) ?? 0 }));
  }

  private async remove({ target, query, response }: Call) {
    const container = this.container(target);
    if (container.process && !isSet(query, 'force')) throw new Refusal(409, 'it is running');
    await kill(container);
    this.containers.delete(container);
    response.writeHead(204).end();
  }
}

export async function kill({ process: child, exited }: Container) {
  if (child?.exitCode === null && child.signalCode === null) process.kill(-child.pid!, 'SIGKILL');
  await exited;
}

function isSet(query: URLSearchParams, name: string) {
  return ['1', 'true'].includes(query.get(name) ?? '');
}

function refuse(status: number, message: string): never {
  throw new Refusal(status, message);
}

function json(response: ServerResponse, status: number, body: object) {
  response.writeHead(status, { 'Content-Type': 'application/json' }).end(JSON.stringify(body));
}

function write(path: string, content: string | Buffer, mode: number) {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, content, { mode });
}

async function untar(archive: Buffer, folder: string) {
  const tar = extract();
  tar.end(archive[0] === 0x1f ? gunzipSync(archive) : archive);
  for await (const entry of tar) {
    const { name, type, mode } = entry.header;
    const content = await buffer(entry as AsyncIterable<Buffer>);
    if (type === 'file') write(join(folder, name), content, mode);
  }
}
