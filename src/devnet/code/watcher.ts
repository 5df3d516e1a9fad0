import { type FSWatcher, watch } from 'node:fs';
import { basename } from 'node:path';
import type { Scan, Scanner } from './sources.js';

/** A save is several steps, and "save all" is several saves. */
const QUIET_MS = 60;
const MAX_WAIT_MS = 1000;
/** Some mounts send no events, and a system may have no watches left. */
const MIN_POLL_MS = 1000;
/** Polling takes at most one part in this many of the time. */
const POLL_DUTY = 50;

/** Scans a project, one scan at a time, whenever it may have changed. */
export class Watcher {
  private readonly watches = new Map<string, FSWatcher>();
  private timer: NodeJS.Timeout | undefined;
  /** When the first event came that no scan has covered. */
  private stirredAt: number | undefined;
  private scanning: Promise<void> | undefined;
  private stopped = false;

  constructor(
    private readonly scanner: Scanner,
    private readonly listener: { scanned(scan: Scan): void; failed(error: unknown): void },
  ) {
    this.scanIn(0);
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearTimeout(this.timer);
    await this.scanning;
    this.follow([]);
  }

  private stir(): void {
    this.stirredAt ??= performance.now();
    if (this.scanning) return;
    this.scanIn(Math.min(QUIET_MS, this.stirredAt + MAX_WAIT_MS - performance.now()));
  }

  private scanIn(delayMs: number): void {
    clearTimeout(this.timer);
    if (this.stopped) return;
    this.timer = setTimeout(() => void (this.scanning = this.scan()), Math.max(delayMs, 0));
  }

  private async scan(): Promise<void> {
    const startedAt = performance.now();
    this.stirredAt = undefined;
    let foundFolders = false;
    try {
      const scan = await this.scanner.scan();
      foundFolders = this.follow(scan.folders);
      if (!this.stopped) this.listener.scanned(scan);
    } catch (error) {
      if (!this.stopped) this.listener.failed(error);
    }
    this.scanning = undefined;
    // A new folder may have been written to between its scan and its watch.
    if (foundFolders || this.stirredAt !== undefined) this.stir();
    else this.scanIn(Math.max(MIN_POLL_MS, (performance.now() - startedAt) * POLL_DUTY));
  }

  /** Folders are watched, since a save may replace a file. Says whether it began any new watch. */
  private follow(folders: readonly string[]): boolean {
    const wanted = new Set(folders);
    for (const folder of this.watches.keys()) if (!wanted.has(folder)) this.forget(folder);
    const before = this.watches.size;
    for (const folder of wanted) if (!this.watches.has(folder)) this.watchFolder(folder);
    return this.watches.size > before;
  }

  private watchFolder(folder: string): void {
    const onEvent = (kind: string, name: string | null): void => {
      // The folder itself has gone, and another in its place needs a watch of its own.
      if (kind === 'rename' && name === basename(folder)) this.forget(folder);
      if (name === null || !this.scanner.ignores(name)) this.stir();
    };
    try {
      const watching = watch(folder, onEvent).on('error', () => this.forget(folder));
      this.watches.set(folder, watching);
    } catch {
      // Polling covers it.
    }
  }

  private forget(folder: string): void {
    this.watches.get(folder)?.close();
    this.watches.delete(folder);
  }
}
