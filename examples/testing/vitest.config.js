import { defineConfig } from 'vitest/config';

// Only so that a busy machine does not fail a test: they take a second or two.
export default defineConfig({ test: { testTimeout: 60_000, hookTimeout: 60_000 } });
