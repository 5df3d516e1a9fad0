import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const SLOW = /(install.*|reload|java-chaincode|kafka|e2e\/\w+|crash\/[\w-]+)\.test\.ts$/;

// On a fresh clone vitest goes by file size, and a short file of slow tests would end alone.
class SlowFirst extends BaseSequencer {
  async sort(files) {
    const isSlow = ({ moduleId }) => Number(SLOW.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isSlow(b) - isSlow(a));
  }
}

// The timeouts only end a hung test on a busy machine. Nothing asserts on speed.
export default defineConfig({
  test: {
    // Many tests wait on timers and other processes, so one more than the cores keeps them busy.
    maxWorkers: availableParallelism() + 1,
    sequence: { sequencer: SlowFirst },
    projects: [
      {
        test: {
          name: 'node',
          include: ['test/**/*.test.ts'],
          exclude: ['test/services/**'],
          // No module keeps state, so the files of a worker can share what they import.
          isolate: false,
          restoreMocks: true,
          testTimeout: 90_000,
          hookTimeout: 120_000,
        },
      },
      {
        test: {
          name: 'services',
          include: ['test/services/*.test.ts'],
          testTimeout: 600_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
});
