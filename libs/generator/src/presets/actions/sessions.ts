import { idSequence } from '../../event-ids.ts';
import type { Settings } from '../../preset.ts';
import { between, exponential, type Random, seededRandom, zipfSampler } from '../../random.ts';
import { delayMs, isoTime } from '../../times.ts';
import { timeOfShare } from './daily-rhythm.ts';
import { CATEGORIES, Shopper } from './shopper.ts';

const MAX_STEPS = 100;
/** The mean pause of the hastiest and of the slowest sessions. */
const [MIN_PACE_MS, MAX_PACE_MS] = [1000, 120_000];
/** Well within the usual session gap of 30 minutes. */
const MAX_PAUSE_MS = 600_000;
/** The chance that a step goes on to the page with the next number, which gives funnels something to find. */
const NEXT_PAGE_CHANCE = 0.6;

interface Session {
  readonly id: string;
  readonly userId: number;
  readonly paceMs: number;
  readonly shopper: Shopper;
  stepsLeft: number;
  /** The page and the time of the next step. */
  page: number;
  timeMs: number;
}

/** As likely to fall in one order of magnitude as in another. */
function logUniform(least: number, most: number, random: Random): number {
  return least * (most / least) ** random();
}

/** Exactly `count` actions of overlapping sessions, in order of time. */
export class Sessions {
  private readonly random: Random;
  private readonly nextId: () => string;
  private readonly pickCategory: () => number;
  /** The session that acts next is last. */
  private readonly open: Session[] = [];
  /** The steps of all sessions begun so far. */
  private plannedSteps = 0;
  private nextStartMs: number;

  constructor(private readonly settings: Settings) {
    this.random = seededRandom(settings.seed);
    this.nextId = idSequence(settings);
    this.pickCategory = zipfSampler(CATEGORIES, settings.skew, this.random);
    this.nextStartMs = settings.start;
  }

  nextLine(): string {
    const { open, settings } = this;
    while (this.plannedSteps < settings.count && this.nextStartMs <= (open.at(-1)?.timeMs ?? this.nextStartMs))
      this.begin();
    const [session] = open.splice(-1);
    const action = {
      user_id: session.userId,
      session_id: session.id,
      page_id: session.page,
      action_time: isoTime(session.timeMs - delayMs(settings, this.random)),
      ...session.shopper.nextAction(),
    };
    if (--session.stepsLeft > 0) this.advance(session);
    return `${JSON.stringify(action)}\n`;
  }

  private begin(): void {
    const { random } = this;
    const { count, start, duration, users, pages } = this.settings;
    const steps = Math.min(Math.floor(logUniform(1, MAX_STEPS, random)), count - this.plannedSteps);
    this.schedule({
      id: this.nextId(),
      userId: between(1, users, random),
      paceMs: logUniform(MIN_PACE_MS, MAX_PACE_MS, random),
      shopper: new Shopper(this.pickCategory, random),
      stepsLeft: steps,
      page: Math.floor(logUniform(1, pages + 1, random)),
      timeMs: this.nextStartMs,
    });
    this.plannedSteps += steps;
    this.nextStartMs = timeOfShare(this.plannedSteps / count, start, start + duration);
  }

  private advance(session: Session): void {
    const { random } = this;
    const { start, duration, pages } = this.settings;
    // Near the end a session hurries, so that its last step still falls within the duration.
    const roomMs = Math.max(0, Math.floor((start + duration - 1 - session.timeMs) / session.stepsLeft));
    session.timeMs += Math.min(Math.ceil(exponential(session.paceMs, random)), MAX_PAUSE_MS, roomMs);
    session.page = random() < NEXT_PAGE_CHANCE ? (session.page % pages) + 1 : between(1, pages, random);
    this.schedule(session);
  }

  private schedule(session: Session): void {
    this.open.splice(this.open.findLastIndex(({ timeMs }) => timeMs > session.timeMs) + 1, 0, session);
  }
}
