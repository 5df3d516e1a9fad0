import { CaError, ErrorCode } from '../errors.js';
import type { Answer, AuthenticatedRequest, Route } from '../http/route.js';
import {
  addAffiliation,
  getAffiliation,
  listAffiliations,
  removeAffiliation,
  renameAffiliation,
  requireAffiliationManager,
} from './affiliations.js';
import { listCertificates } from './certificates.js';
import { getIdentity, listIdentities, modifyIdentity, removeIdentity } from './identities.js';
import { addIdentity, register } from './register.js';
import { generateCrl, revoke } from './revoke.js';

type Handler = (request: AuthenticatedRequest) => Promise<Answer>;

export const REGISTRAR_ROUTES: readonly Route[] = [
  route('register', { POST: register }),
  route('revoke', { POST: revoke }),
  route('gencrl', { POST: generateCrl }),
  route('identities', { GET: listIdentities, POST: addIdentity }),
  route('identities/{id}', { GET: getIdentity, PUT: modifyIdentity, DELETE: removeIdentity }),
  route('affiliations', { GET: listAffiliations, POST: addAffiliation }, requireAffiliationManager),
  route(
    'affiliations/{affiliation}',
    { GET: getAffiliation, PUT: renameAffiliation, DELETE: removeAffiliation },
    requireAffiliationManager,
  ),
  route('certificates', { GET: listCertificates }),
];

function route(
  path: string,
  handlers: Readonly<Record<string, Handler>>,
  guard?: (request: AuthenticatedRequest) => void,
): Route {
  return {
    path,
    methods: Object.keys(handlers),
    authentication: 'token',
    async handle(request): Promise<Answer> {
      const handler = handlers[request.method];
      if (handler === undefined) {
        throw new CaError(
          405,
          ErrorCode.MethodNotAllowed,
          `Method ${request.method} is not allowed`,
        );
      }
      guard?.(request);
      return await handler(request);
    },
  };
}
