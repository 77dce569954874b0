import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{apps,libs,tools}/*/test/**/*.test.ts'],
    // Generous, because a limit is here to end a hang, never to measure speed.
    testTimeout: 180_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 60_000, interval: 50 } },
    // Results must not depend on the host's zone, so tests run in an awkward one.
    env: { TZ: 'Pacific/Chatham' },
  },
});
