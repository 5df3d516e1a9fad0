import { readFile } from 'node:fs/promises';
import { HttpError, type HttpRequest, type HttpResponse } from '../runtime/http.js';

const FOLDER = new URL('../../dist/page/', import.meta.url);

const MEDIA_TYPES: ReadonlyMap<string, string> = new Map([
  ['html', 'text/html; charset=utf-8'],
  ['js', 'text/javascript; charset=utf-8'],
  ['css', 'text/css; charset=utf-8'],
  ['svg', 'image/svg+xml'],
  ['txt', 'text/plain; charset=utf-8'],
]);

/** The page's own files hold no data, so they need no token. */
export async function pageFile({ method, path }: HttpRequest): Promise<HttpResponse> {
  const missing = new HttpError(404, 'no such page: the console is at /');
  const [, name, extension = ''] =
    /^\/([a-z]{1,32}\.([a-z]+))$/.exec(path === '/' ? '/index.html' : path) ?? [];
  const type = MEDIA_TYPES.get(extension);
  if (name === undefined || type === undefined) throw missing;
  if (method !== 'GET' && method !== 'HEAD') throw new HttpError(405, 'use GET');
  try {
    const body = await readFile(new URL(name, FOLDER));
    return { status: 200, headers: { 'Content-Type': type }, body };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    throw path === '/' ? new HttpError(500, 'the page is not built: run "npm run build"') : missing;
  }
}
