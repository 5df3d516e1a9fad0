// Puts the identities and affiliations of a CA's settings in its database.
import type { Logger } from '../runtime/logging/logger.js';
import { messageOf } from '../wire/errors.js';
import { grantedEnrollments } from './registrar/max-enrollments.js';
import type { CaConfig } from './settings.js';
import { hashSecret } from './store/secrets.js';
import { type Attribute, type Store, StoreError } from './store/store.js';

type Identity = CaConfig['registry']['identities'][number];

/** What is there already stays as it is, so a changed secret in the file changes nothing. */
export async function seed(store: Store, config: CaConfig, logger: Logger): Promise<void> {
  for (const name of config.affiliations) await store.affiliations.add(name);
  for (const identity of config.registry.identities) {
    if (identity.name === '' || (await store.users.get(identity.name))) continue;
    if (identity.pass === '') {
      logger.warn(`registry.identities: '${identity.name}' has no pass, so it is not registered`);
      continue;
    }
    await add(store, identity, config.registry.maxenrollments).catch((cause: unknown) => {
      if (cause instanceof StoreError) throw cause;
      const problem = `Configuration Error: '${identity.name}' of registry.identities`;
      throw new Error(`${problem}: ${messageOf(cause)}`, { cause });
    });
  }
}

async function add({ users }: Store, identity: Identity, caLimit: number): Promise<void> {
  const { name: id, type, affiliation, attrs } = identity;
  const maxEnrollments = grantedEnrollments(identity.maxenrollments, caLimit);
  const attributes = Object.entries(attrs).map(([name, text]) => attribute(name, text));
  await users.add(
    { id, type, affiliation, attributes, maxEnrollments },
    await hashSecret(identity.pass),
  );
}

function attribute(name: string, text: string): Attribute {
  const [value = '', flag = '', ...more] = text.split(':');
  if (more.length === 0 && flag === '') return { name, value };
  if (more.length === 0 && flag.toLowerCase() === 'ecert') return { name, value, ecert: true };
  throw new Error(`Invalid attribute flag in ${name}: only ":ecert" may follow a value`);
}
