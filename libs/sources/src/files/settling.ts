import { posix } from 'node:path';
import { printable } from '@tidemark/common';
import { namesBeforeRotation } from '../rotation-names.ts';
import type { SourceOptions } from '../source.ts';
import { numbering } from './kinship.ts';
import type { Arrival } from './survey.ts';
import type { Verdict } from './verdicts.ts';

/** A batch waits this long for its last files, which is enough for those that are whole but new. */
const TIMEOUT_MS = 3000;
const WAIT_WARNING_MS = 10_000;

export interface Choice {
  /** The files to read now, in order. */
  taken: Verdict[];
  /** `whole`: no file of their listing is still to come. `split`: the last batch lacks some, so it must not move the watermark. */
  listing: 'whole' | 'waiting' | 'split';
}

/** Keeps the files of one listing under one watermark when some of them are still being written. */
export class Settling {
  /** Only these are waited for, or a steady flow of new files would hold the watermark for ever. */
  private awaited?: { names: ReadonlySet<string>; sinceMs: number; hasWarned: boolean };

  constructor(
    private readonly batchSize: number,
    private readonly options: SourceOptions,
  ) {}

  choose(arrivals: readonly Arrival[]): Choice {
    const verdictsOf = (some: readonly Arrival[]): Verdict[] => some.flatMap(({ verdict }) => verdict ?? []);
    const readyCount = arrivals.findIndex(({ verdict }) => !verdict);
    const due = readyCount < 0 ? arrivals : this.findDue(arrivals);
    if (due.every(({ verdict }) => verdict)) {
      this.awaited = undefined;
      return { taken: verdictsOf(due), listing: 'whole' };
    }
    const nowMs = this.options.now();
    this.awaited ??= { names: new Set(arrivals.map(({ name }) => name)), sinceMs: nowMs, hasWarned: false };
    const waitedMs = nowMs - this.awaited.sinceMs;
    if (waitedMs >= WAIT_WARNING_MS && !this.awaited.hasWarned) {
      this.awaited.hasWarned = true;
      const name = printable(arrivals[readyCount].name);
      this.options.warn(`${name} is still being written, and the watermark and the files after it are waiting for it.`);
    }
    const inFullBatches = readyCount - (readyCount % this.batchSize);
    const count = waitedMs < TIMEOUT_MS ? inFullBatches : readyCount;
    return { taken: verdictsOf(arrivals.slice(0, count)), listing: count > inFullBatches ? 'split' : 'waiting' };
  }

  /** Rotation takes the lines that are awaited to other names, so a log's rotated forms are awaited with it. */
  private findDue(arrivals: readonly Arrival[]): readonly Arrival[] {
    if (!this.awaited) return arrivals;
    const { names, sinceMs } = this.awaited;
    const bases = new Set([...names].map((name) => posix.basename(name)));
    // A steady flow of numbered files looks like rotation, and must not be waited for long.
    const logs = new Set(
      this.options.now() - sinceMs < TIMEOUT_MS ? [...names].map((name) => numbering(name).log) : [],
    );
    return arrivals.filter(
      ({ name }) =>
        names.has(name) ||
        namesBeforeRotation(posix.basename(name)).some((base) => bases.has(base)) ||
        (numbering(name).number >= 0 && logs.has(numbering(name).log)),
    );
  }
}
