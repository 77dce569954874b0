import { expect, onTestFinished, test, vi } from 'vitest';
import { RunReport } from '../src/terminal/run-report.ts';

function reportTo(showsStatus) {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const terminal = { showsStatus, setStatus: vi.fn(), note: vi.fn() };
  const summary = () => ({ events: performance.now() * 2, rejected: 3, late: { uv: 7, pv: 0 } });
  new RunReport(terminal, 'list').follow(() => ({
    summary: summary(),
    watermarkMicros: 1_756_296_000_123_000,
    isReading: true,
  }));
  vi.advanceTimersByTime(10_000);
  return terminal;
}

test('a terminal gets a progress line', () => {
  const { setStatus, note } = reportTo(true);
  expect(setStatus).toHaveBeenLastCalledWith(
    '20,000 events · 2,000/s · watermark 2025-08-27T12:00:00Z · 3 rejected · 7 late · reading',
  );
  expect(note).not.toHaveBeenCalled();
});

test('a log is told of dropped events once, not at every refresh', () => {
  expect(reportTo(false).note.mock.calls).toEqual([['Not counted so far: 3 rejected; late: 7 for uv.']]);
});
