import { readdirSync } from 'node:fs';

/** The generated modules, for their codecs and services. */
export const WIRE: unknown[] = (
  await Promise.all(
    readdirSync(new URL('../../src/wire/pb', import.meta.url)).map(
      (file) => import(`../../src/wire/pb/${file.replace(/\.ts$/, '')}.ts`) as Promise<object>,
    ),
  )
).flatMap((module) => Object.values(module) as unknown[]);
