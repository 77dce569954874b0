/** Runs tasks one after another. After a failure it runs no more, since the state that they share may be half changed. */
export class Turns {
  private last: Promise<unknown> = Promise.resolve();

  take<T>(task: () => Promise<T>): Promise<T> {
    const turn = this.last.then(task);
    this.last = turn;
    return turn;
  }
}

/** A wait that can be cut short. A ring while nobody waits cuts the next wait short. */
export class Alarm {
  private hasRung = false;
  private wake?: () => void;

  ring(): void {
    this.hasRung = true;
    this.wake?.();
  }

  async wait(maxMs: number): Promise<void> {
    if (!this.hasRung) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, maxMs);
        this.wake = () => {
          clearTimeout(timer);
          resolve();
        };
      });
    }
    this.hasRung = false;
    this.wake = undefined;
  }
}

/** Repeats a step until stopped, resting in between. */
export class Loop {
  readonly alarm = new Alarm();
  private readonly finished: Promise<void>;
  private isStopping = false;

  constructor(step: () => Promise<void>, restMs: number, onFailure: (error: unknown) => void) {
    const run = async (): Promise<void> => {
      while (!this.isStopping) {
        await step();
        await this.alarm.wait(restMs);
      }
    };
    this.finished = run().catch(onFailure);
  }

  /** Lets the step in progress finish. */
  stop(): Promise<void> {
    this.isStopping = true;
    this.alarm.ring();
    return this.finished;
  }
}
