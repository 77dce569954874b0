import { counted, formatCount, formatInstant } from '@tidemark/common';
import type { Summary } from '@tidemark/inspection';
import type { RunOutcome, RunStatus } from '@tidemark/run';
import type { Terminal } from './terminal.ts';

const REFRESH_MS = 250;
/** The rate is taken over this many refreshes, which evens out files that come once a second. */
const RATE_SAMPLES = 12;
/** Without a status line, a long run tells of dropped events this often. */
const DROP_NOTICE_MS = 60_000;

function rateText(events: number, ms: number): string {
  const perSecond = (events * 1000) / Math.max(ms, 1);
  return perSecond >= 1e6 ? `${(perSecond / 1e6).toFixed(1)}M/s` : `${formatCount(perSecond)}/s`;
}

/** What was dropped, such as "3 rejected; late: 47 for uv". Empty if nothing was. */
function dropsText({ rejected, late, failed = {} }: Summary): string {
  const byQuery = (label: string, counts: Record<string, number>): string[] => {
    const parts = Object.entries(counts).flatMap(([query, count]) =>
      count > 0 ? [`${formatCount(count)} for ${query}`] : [],
    );
    return parts.length > 0 ? [`${label}: ${parts.join(', ')}`] : [];
  };
  return [
    ...(rejected > 0 ? [`${formatCount(rejected)} rejected`] : []),
    ...byQuery('late', late),
    ...byQuery('failed', failed),
  ].join('; ');
}

function statusLine({ summary, watermarkMicros, isReading }: RunStatus, rate: string): string {
  const most = (counts: Record<string, number> = {}): number => Math.max(0, ...Object.values(counts));
  const drops = {
    rejected: summary.rejected,
    duplicate: summary.duplicates,
    blocked: summary.blocked,
    late: most(summary.late),
    failed: most(summary.failed),
  };
  return [
    counted(summary.events, 'event'),
    rate,
    ...(watermarkMicros === null ? [] : [`watermark ${formatInstant(watermarkMicros).replace(/\.\d+Z/, 'Z')}`]),
    ...Object.entries(drops).flatMap(([kind, count]) => (count > 0 ? [`${formatCount(count)} ${kind}`] : [])),
    isReading ? 'reading' : 'waiting',
  ].join(' · ');
}

/** Tells the user how a run is going, and how it went. */
export class RunReport {
  private readonly startedMs = performance.now();
  private timer?: NodeJS.Timeout;

  /** `listCommand` is the command that lists this run's dead letters. */
  constructor(
    private readonly terminal: Terminal,
    private readonly listCommand: string,
  ) {}

  follow(status: () => RunStatus): void {
    const samples: { atMs: number; events: number }[] = [];
    let told = { drops: '', atMs: Number.NEGATIVE_INFINITY };
    this.timer = setInterval(() => {
      const now = status();
      const atMs = performance.now();
      if (samples.push({ atMs, events: now.summary.events }) > RATE_SAMPLES + 1) samples.shift();
      this.terminal.setStatus(
        statusLine(now, rateText(now.summary.events - samples[0].events, atMs - samples[0].atMs)),
      );
      const drops = dropsText(now.summary);
      if (this.terminal.showsStatus || drops === told.drops || atMs - told.atMs < DROP_NOTICE_MS) return;
      this.terminal.note(`Not counted so far: ${drops}.`);
      told = { drops, atMs };
    }, REFRESH_MS);
  }

  stop(): void {
    clearInterval(this.timer);
    this.terminal.setStatus('');
  }

  conclude({ summary, watermarkMicros, openWindows, hasWaitingRows }: RunOutcome): void {
    const tookMs = performance.now() - this.startedMs;
    const watermark = watermarkMicros === null ? '' : ` The watermark is at ${formatInstant(watermarkMicros)}.`;
    this.terminal.note(`Read ${counted(summary.events, 'event')} in ${(tookMs / 1000).toFixed(1)}s.${watermark}`);
    if (openWindows > 0)
      this.terminal.note(`${counted(openWindows, 'window')} still open, to be emitted by a later run, or by --drain.`);
    else if (hasWaitingRows)
      this.terminal.note('Rows that wait for the watermark will be emitted by a later run, or by --drain.');
    if (summary.duplicates > 0) this.terminal.note(`Dropped ${counted(summary.duplicates, 'duplicate')}.`);
    if (summary.blocked > 0) this.terminal.note(`Dropped ${counted(summary.blocked, 'event')} of blocked keys.`);
    const drops = dropsText(summary);
    if (drops) this.terminal.note(`Not counted: ${drops}. They are kept; see \`${this.listCommand}\`.`);
  }
}
