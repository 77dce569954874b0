// Decides, from a seed, the order and the fate of every call that simulated processes make to Redis and to their sinks.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { RunError } from '@tidemark/common';
import { isPassing, StateLostError, UnavailableError } from '@tidemark/store';

/** One of the product's own errors, so that it reaches the process's life as it is. */
export class Crash extends RunError {}

const WAIT_STEPS = 60;

/** A process with one call parked may be reading a checkpoint for its next. */
const isUsingFiles = () => process.getActiveResourcesInfo().some((name) => /^FSReq|CloseReq$/.test(name));

export class Scheduler {
  /** How often each fate was dealt. */
  fates = { applied: 0, lost: 0, unanswered: 0, repeated: 0, frozen: 0, delayed: 0 };
  trace = [];
  /** Why processes have stopped for good, until an operator acts. */
  halts = [];
  private step = 0;
  private parked = [];
  private delayed = [];
  private actors = [];
  private isOver = false;

  constructor(private random) {}

  /**
   * `life` is run again after each crash, and makes its calls through the `gate` that it is given. What an earlier life had
   * sent may still arrive, but it sends no more. With `sharesState`, a life may be waiting for such a call. A call that
   * comes with `hasRung` stands for a wait, and takes no step until that is true or the wait has run out.
   */
  spawn(name, life, { sharesState = false } = {}) {
    const actor = { name, frozenUntil: 0, isDone: false, lives: 0, sharesState };
    const gateOf =
      (lives) =>
      (label, perform, hasRung = () => true) =>
        new Promise((resolve, reject) => {
          if (this.isOver || lives !== actor.lives) reject(new Crash());
          else this.parked.push({ actor, lives, label, perform, resolve, reject, hasRung, atStep: this.step });
        });
    const live = async () => {
      while (!this.isOver && !actor.isDone) {
        const outcome = await life(gateOf(++actor.lives)).catch((error) => this.survive(error));
        // It rests before it looks again, which leaves the steps to the processes that have work.
        if (outcome === 'idle') actor.frozenUntil = this.step + 40 + this.random.below(80);
        actor.isDone = outcome === 'done';
      }
      actor.isDone = true;
    };
    this.actors.push(Object.assign(actor, { ended: live() }));
  }

  /** `faults.onFreeze` makes the frozen process's leases run out, and `faults.between` may strike after a call, whose label it is given. Returns the calls that are still on their way. */
  async run(steps, faults) {
    const { random } = this;
    for (let label = ''; this.step < steps; this.step++) {
      const { step } = this;
      await this.settled();
      await faults.between(label);
      const awake = this.parked.filter(
        ({ actor, hasRung, atStep }) => actor.frozenUntil <= step && (hasRung() || step - atStep > WAIT_STEPS),
      );
      const call = random.pick(awake.length > 0 ? awake : this.parked);
      if (!call) break;
      label = call.label;
      const fate =
        ['lost', 'unanswered', 'repeated', 'repeated', 'frozen', 'delayed'][
          random.below(WRITES.test(call.label) ? 40 : 900)
        ] ?? 'applied';
      this.fates[fate]++;
      this.trace.push(`${call.actor.name} ${call.label} ${fate}`);
      if (fate === 'frozen') {
        call.actor.frozenUntil = step + 50 + random.below(600);
        await faults.onFreeze(call.actor.name);
      } else await this.deal(call, fate);
    }
    await this.settled();
    this.isOver = true;
    const stragglers = this.parked.splice(0);
    for (const { reject } of stragglers) reject(new Crash());
    await Promise.all(this.actors.map(({ ended }) => ended));
    if (this.failure) throw this.failure;
    return [...this.delayed, ...stragglers].map(({ perform }) => perform);
  }

  private async deal(call, fate) {
    this.parked.splice(this.parked.indexOf(call), 1);
    if (fate === 'repeated') await call.perform().catch(() => {});
    if (fate === 'delayed') this.delayed.push(call);
    const outcome = fate === 'lost' || fate === 'delayed' ? undefined : call.perform();
    await outcome?.catch(() => {});
    if (!outcome || fate === 'unanswered') call.reject(new Crash());
    else call.resolve(outcome);
  }

  /** Waits until every process is blocked on a call, so that the seed alone decides what happens next. */
  private async settled() {
    const isBlocked = (actor) =>
      this.parked.some((call) => call.actor === actor && (actor.sharesState || call.lives === actor.lives));
    do await nextTurn();
    while (this.actors.some((actor) => !actor.isDone && !isBlocked(actor)) || isUsingFiles());
  }

  /** Being fenced or cut off is a process's lot. Any other error is a fault. */
  survive(error) {
    if (error instanceof StateLostError) this.halts.push(error.message);
    if (error instanceof UnavailableError || error instanceof StateLostError) return 'idle';
    if (!(error instanceof Crash) && !isPassing(error)) {
      this.failure ??= error;
      return 'done';
    }
  }
}

const WRITES = /^(append|mark|commit|compact|publish|free|sink|cache-apply|cache-commit|swap|thaw|shelve)$/;
