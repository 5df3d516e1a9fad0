// Tells, from Linux's /proc, whether a port is held by the node that has a data folder open.
import { existsSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import type { Holder } from './ports.js';

/** `1: POSIX ADVISORY WRITE <pid> <major>:<minor>:<inode> 0 EOF` */
const LOCK = /WRITE +(\d+) +\w+:\w+:(\d+) /g;
const LISTENING = '0A';

/** The lock file is never opened: closing it would release a lock that this process holds. */
export function portHolder(lockFile: string, port: number): Holder {
  if (!existsSync(lockFile)) return 'another';
  try {
    const inode = String(statSync(lockFile, { bigint: true }).ino);
    const held = [...readFileSync('/proc/locks', 'utf8').matchAll(LOCK)]
      .filter((lock) => lock[2] === inode)
      .flatMap((lock) => openFiles(Number(lock[1])));
    return listeningSockets(port).some((socket) => held.includes(socket)) ? 'this node' : 'another';
  } catch {
    // Another system, or a process of another user.
    return 'unknown';
  }
}

function openFiles(pid: number): string[] {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return [readlinkSync(`/proc/${pid}/fd/${fd}`)];
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return [];
      throw error;
    }
  });
}

/** As a link in /proc/<pid>/fd names them. */
function listeningSockets(port: number): string[] {
  const suffix = `:${port.toString(16).toUpperCase().padStart(4, '0')}`;
  return ['/proc/net/tcp', '/proc/net/tcp6']
    .filter(existsSync)
    .flatMap((table) => readFileSync(table, 'utf8').split('\n'))
    .map((line) => line.trim().split(/ +/))
    .filter(([, local, , state]) => state === LISTENING && local?.endsWith(suffix))
    .map((fields) => `socket:[${fields[9] ?? ''}]`);
}
