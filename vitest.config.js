import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Limits for a hung test on a busy machine; nothing asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 120_000,
  },
});
