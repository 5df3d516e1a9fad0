import { HttpError, type HttpRequest } from '../../runtime/http.js';
import { messageOf } from '../../wire/errors.js';

/** The content of a multipart form that holds one file, under `field`, and nothing else. */
export async function readUpload(
  request: HttpRequest,
  field: string,
  maxBytes: number,
): Promise<Buffer> {
  const form = await readForm(request, maxBytes);
  const file = form.get(field);
  if (file === null || typeof file === 'string') {
    throw new HttpError(400, `form does not contains part key: ${field}`);
  }
  if (new Set(form.keys()).size > 1) throw new HttpError(400, 'form contains too many parts');
  return Buffer.from(await file.arrayBuffer());
}

async function readForm(request: HttpRequest, maxBytes: number): Promise<FormData> {
  const type = request.headers['content-type'] ?? '';
  if (!type.includes('multipart/form-data')) {
    throw new HttpError(400, `unsupported Content-Type: [${type}]`);
  }
  try {
    const body = await request.body(maxBytes);
    return await new Response(body, { headers: { 'content-type': type } }).formData();
  } catch (error) {
    const isTooLarge = error instanceof HttpError && error.status === 413;
    const reason = isTooLarge
      ? `http: ${error.message}; raise ChannelParticipation.MaxRequestBodySize`
      : messageOf(error);
    throw new HttpError(400, `cannot read form from request body: ${reason}`);
  }
}
