// SoftHSM tokens in a temporary folder. The library reads SOFTHSM2_CONF, so a process has one such set.
import { execFileSync } from 'node:child_process';
import { type KeyObject, randomUUID } from 'node:crypto';
import { mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as der from '../../src/crypto/der-writer.js';
import { curveOf } from '../../src/crypto/ecdsa.js';
import { keyIdentifier, publicKeyBits } from '../../src/crypto/keys.js';

export const LIBRARY = '/usr/lib/softhsm/libsofthsm2.so';
export const PIN = '07654321';
const PUBLIC_SESSION = 0;

export type SoftHsm = ReturnType<typeof createSoftHsm>;

export function createSoftHsm(...labels: string[]) {
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-hsm-'));
  const tokens = join(dir, 'tokens');
  mkdirSync(tokens);
  const conf = join(dir, 'softhsm2.conf');
  writeFileSync(conf, `directories.tokendir = ${tokens}\nlog.level = ERROR\n`);
  process.env.SOFTHSM2_CONF = conf;
  for (const label of labels) {
    const flags = ['--free', '--label', label, '--pin', PIN, '--so-pin', randomUUID()];
    execFileSync('softhsm2-util', ['--init-token', ...flags]);
  }
  const p11 = createRequire(import.meta.url)('pkcs11js');
  const api = new p11.PKCS11(LIBRARY);
  const already = (call: () => void) => {
    try {
      call();
    } catch (error) {
      if (!String(error).includes('ALREADY')) throw error;
    }
  };
  const slotOf = (label: string) => {
    already(() => api.C_Initialize());
    return api.C_GetSlotList(true).find((it) => api.C_GetTokenInfo(it).label.trim() === label);
  };
  const inSession = <T>(label: string, work: (session: Buffer) => T): T => {
    const session = api.C_OpenSession(slotOf(label), p11.CKF_SERIAL_SESSION | p11.CKF_RW_SESSION);
    try {
      already(() => api.C_Login(session, p11.CKU_USER, PIN));
      return work(session);
    } finally {
      api.C_CloseSession(session);
    }
  };
  const template = (values: object) =>
    Object.entries(values).map(([name, value]) => ({ type: p11[`CKA_${name}`], value }));

  return {
    /** Stores a pair as another tool would. `half` makes the private object another key's, or none. */
    put(label: string, key: KeyObject, id = keyIdentifier(key), half: KeyObject | null = key) {
      const both = {
        TOKEN: true,
        ID: id,
        KEY_TYPE: p11.CKK_EC,
        EC_PARAMS: der.oid(curveOf(key).oid),
      };
      inSession(label, (session) => {
        const create = (own: object) => api.C_CreateObject(session, template({ ...both, ...own }));
        create({ CLASS: p11.CKO_PUBLIC_KEY, EC_POINT: der.element(4, publicKeyBits(key)) });
        if (!half) return;
        const VALUE = Buffer.from(half.export({ format: 'jwk' }).d, 'base64url');
        create({ CLASS: p11.CKO_PRIVATE_KEY, SIGN: true, VALUE });
      });
    },
    /** The named attributes of each private key with this ID. */
    privateKeys: (label: string, ID: Buffer, ...names: string[]) =>
      inSession(label, (session) => {
        api.C_FindObjectsInit(session, template({ CLASS: p11.CKO_PRIVATE_KEY, ID }));
        const objects = api.C_FindObjects(session, 10);
        api.C_FindObjectsFinal(session);
        const asked = names.map((name) => ({ type: p11[`CKA_${name}`] }));
        return objects.map((object) =>
          api
            .C_GetAttributeValue(session, object, asked)
            .map(({ value }) => (value.length === 1 ? value[0] === 1 : value.toString())),
        );
      }),
    /** True while any session of this process is open, since the last one's end logs out. */
    isLoggedIn(label: string) {
      const session = api.C_OpenSession(slotOf(label), p11.CKF_SERIAL_SESSION);
      const { state } = api.C_GetSessionInfo(session);
      api.C_CloseSession(session);
      return state !== PUBLIC_SESSION;
    },
    closeSessions: (label: string) => api.C_CloseAllSessions(slotOf(label)),
    logOut: (label: string) => inSession(label, (session) => api.C_Logout(session)),
    /** Afterwards the library counts its handles from the start. */
    restart: () => (slotOf(''), api.C_Finalize()),
    /** Takes the tokens away, and returns what brings them back. */
    unplug() {
      renameSync(tokens, `${tokens}.away`);
      mkdirSync(tokens);
      api.C_Finalize();
      return () => renameSync(`${tokens}.away`, tokens);
    },
    remove: () => rmSync(dir, { recursive: true, force: true }),
  };
}
