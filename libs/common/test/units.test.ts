import { expect, test } from 'vitest';
import { floorTo, formatDuration, parseDurationMs, parseSizeBytes, printable } from '../src/index.ts';

test('durations are read in every documented spelling', () => {
  const texts = ['500ms', '10s', '5m', '1h', '7d', '5 minutes', '1.5 Hours', '0'];
  expect(texts.map(parseDurationMs)).toEqual([500, 10_000, 300_000, 3_600_000, 604_800_000, 300_000, 5_400_000, 0]);
  expect(['5', '-1s', '1 month', '', '1h30m'].map(parseDurationMs)).toEqual(Array(5).fill(undefined));
  expect([500, 90_000, 7_200_000, 0].map(formatDuration)).toEqual(['500ms', '90s', '2h', '0s']);
});

test('sizes are in powers of 1,024', () => {
  expect(['1KB', '64 MB', '64'].map(parseSizeBytes)).toEqual([1024, 67_108_864, undefined]);
});

test('floorTo rounds down on both sides of zero', () => {
  expect([19, 20, -1, -10, -11].map((value) => floorTo(value, 10))).toEqual([10, 20, -10, -10, -20]);
});

test('control characters cannot reach a terminal', () => {
  expect(printable('a\u001b[2J\n\u009b\u202eé😀')).toBe('a\\u001b[2J\\u000a\\u009b\\u202eé😀');
});
