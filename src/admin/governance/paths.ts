// Finds the setting that a person means.
import { listSome } from '../../policy/policy.js';
import { editDistance } from '../../runtime/spelling.js';
import type { ConfigGroup } from '../../wire/pb/config.js';
import { parentPath, ROOT_PATH } from './parts.js';
import { blank, type Setting, settingsOf, unlistedFields } from './settings.js';

/** Comparing costs the product of the lengths, for every setting. */
const MAX_COMPARED_CHARACTERS = 256;

const MAX_PATH_CHARACTERS = 1024;

/**
 * A path may leave out any beginning as long as one setting ends that way, and neither case nor
 * underscores matter. An ACL, or a policy under `<group>/Policies/`, need not exist yet.
 */
export function findSetting(root: ConfigGroup, typed: string): Setting {
  if (typed.length > MAX_PATH_CHARACTERS) throw new Error('the path is too long');
  const settings = settingsOf(root);
  const path = typed.replace(/\/+$/, '');
  const found =
    match(settings, path) ??
    policyAt(settings, path) ??
    newAcl(settings, path) ??
    match(settings.flatMap(unlistedFields), path);
  if (found) return found;
  const suggestion = nearest(
    path,
    settings.map((it) => it.path),
  );
  const newPolicy =
    path.includes('/') && match(settings, parentPath(path), true)?.part.kind === 'group';
  throw new Error(
    `there is no ${typed} in the configuration. Did you mean ${suggestion}?` +
      (newPolicy ? ' A new policy is named <group>/Policies/<name>' : ''),
  );
}

/** The candidate whose end, of as many segments as were typed, takes the fewest edits. */
export function nearest(typed: string, candidates: readonly string[]): string | undefined {
  const wanted = loosely(typed.slice(-MAX_COMPARED_CHARACTERS)).replace(/^\//, '');
  const segments = wanted.split('/').length;
  const distanceTo = (candidate: string): number =>
    editDistance(wanted, loosely(candidate).split('/').slice(-segments).join('/'));
  const ranked = candidates.map((candidate) => ({ candidate, distance: distanceTo(candidate) }));
  return ranked.sort((a, b) => a.distance - b.distance)[0]?.candidate;
}

function match(settings: readonly Setting[], typed: string, anyOne = false): Setting | undefined {
  const end = typed === '' || typed.startsWith('/') ? typed : `/${typed}`;
  const tests = [
    (path: string): boolean => path === end || path === ROOT_PATH + end,
    (path: string): boolean => [end, ROOT_PATH + end].map(loosely).includes(loosely(path)),
    (path: string): boolean => loosely(path).endsWith(loosely(end)),
  ];
  for (const test of tests) {
    const [first, ...others] = settings.filter(({ path }) => test(path));
    if (!first) continue;
    if (others.length === 0 || anyOne) return first;
    const paths = [first, ...others].map(({ path }) => path);
    throw new Error(`${typed} could be any of ${listSome(paths, ', ')}: give more of the path`);
  }
  return undefined;
}

function policyAt(settings: readonly Setting[], typed: string): Setting | undefined {
  const [, owner = '', name] = /^(?:(.*)\/)?Policies\/([^/]+)$/i.exec(typed) ?? [];
  const parent = name === undefined ? undefined : match(settings, owner);
  if (name === undefined || parent?.kind !== 'whole' || parent.part.kind !== 'group') return;
  const path = `${parent.path}/${name}`;
  const existing = settings.find((it) => it.kind === 'policy' && it.path === path);
  const { group } = parent.part;
  return existing ?? blank({ kind: 'policy', path, name, group, item: undefined }, 'policy');
}

function newAcl(settings: readonly Setting[], typed: string): Setting | undefined {
  const [, owner, resource] = /^(.*?\bACLs)\/(.+)$/i.exec(typed) ?? [];
  const acls = owner === undefined ? undefined : match(settings, owner);
  if (!acls || resource === undefined) return undefined;
  const keys = [...acls.keys, resource, 'policy_ref'];
  return { ...acls, kind: 'field', path: `${acls.path}/${resource}`, keys };
}

function loosely(path: string): string {
  return path.toLowerCase().replaceAll('_', '');
}
