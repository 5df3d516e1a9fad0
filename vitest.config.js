import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

// The timeouts only end a hung test on a busy machine. Nothing asserts on speed.
export default defineConfig({
  test: {
    // Many tests wait on timers and other processes, so one more than the cores keeps them busy.
    maxWorkers: availableParallelism() + 1,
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
