/** With nothing else to do, checkpoint almost at once, since results wait for it. */
const IDLE_GAP_MS = 50;
/** The gap is at least this many times the last checkpoint's length, so large state never takes over the run. */
const BUSY_GAP_FACTOR = 9;
const IDLE_GAP_FACTOR = 2;

/** Decides when the embedded store takes a checkpoint. */
export class CheckpointPacer {
  private lastEndedMs = performance.now();
  private lastTookMs = 0;

  /** An interval of 0 asks for a checkpoint at every step, whatever it costs. */
  constructor(private readonly intervalMs: number) {}

  isDue(isBusy: boolean): boolean {
    const gapMs = isBusy
      ? Math.max(this.intervalMs, this.lastTookMs * BUSY_GAP_FACTOR)
      : Math.max(Math.min(this.intervalMs, IDLE_GAP_MS), this.lastTookMs * IDLE_GAP_FACTOR);
    return this.intervalMs === 0 || performance.now() - this.lastEndedMs >= gapMs;
  }

  async time(checkpoint: () => Promise<void>): Promise<void> {
    const startedMs = performance.now();
    await checkpoint();
    this.lastEndedMs = performance.now();
    this.lastTookMs = this.lastEndedMs - startedMs;
  }
}
