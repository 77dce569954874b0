import { MICROS_PER_MS } from '@tidemark/common';
import type { Frame, Storage, Vector } from '@tidemark/formats';
import { allRows, rowsWhere, storagesOf } from '@tidemark/formats';
import type { Pipeline } from '@tidemark/pipeline';
import { BLOCKLIST_QUERY, DEDUPE_STATE } from '@tidemark/pipeline';
import type { PipelinePlan } from '@tidemark/sql';
import { longKeys } from '../limits.ts';
import { Blocklist } from '../operators/blocklist/blocked-keys.ts';
import { BloomDedupe } from '../operators/dedupe/bloom-dedupe.ts';
import type { Dedupe } from '../operators/dedupe/exact-dedupe.ts';
import { ExactDedupe } from '../operators/dedupe/exact-dedupe.ts';
import type { Changelogs, ChangelogWrite } from '../state/changelog.ts';
import { Changelog } from '../state/changelog.ts';
import type { EventTimes } from '../time/event-times.ts';

const CHANGELOGS = {
  seen: `${DEDUPE_STATE}:seen`,
  blocked: `${BLOCKLIST_QUERY}:keys`,
  counts: `${BLOCKLIST_QUERY}:counts`,
};

/** Each begins with the name that resets it, and a colon. */
export function changelogNames({ dedupe, blocklist }: Pipeline): string[] {
  return [...(dedupe ? [CHANGELOGS.seen] : []), ...(blocklist ? [CHANGELOGS.blocked, CHANGELOGS.counts] : [])];
}

export interface Passage {
  rows: Int32Array;
  duplicates: number;
  blocked: number;
  /** The rows whose keys are too long for a gate to judge, and why. They are not among `rows`. */
  unjudged: Map<number, string>;
}

/** What an event passes before any query sees it: dedupe, and then the blocklist. */
export class Gates {
  readonly blocklist?: Blocklist;
  private readonly dedupe?: Dedupe;
  private readonly changelogs: Changelog[] = [];

  constructor(
    private readonly plan: PipelinePlan,
    stored: Changelogs,
  ) {
    const { dedupe, blocklist, time } = plan.pipeline;
    const storagesOfNamed = (names: readonly string[]): Storage[] => storagesOf(this.named(plan.columns, names));
    if (dedupe) {
      const withinMicros = (dedupe.withinMs ?? Number.POSITIVE_INFINITY) * MICROS_PER_MS;
      this.dedupe =
        dedupe.method === 'exact'
          ? new ExactDedupe(storagesOfNamed(dedupe.key), withinMicros)
          : new BloomDedupe(
              withinMicros,
              withinMicros + (time?.delayMs ?? 0) * MICROS_PER_MS,
              dedupe.falsePositiveRate,
            );
      this.changelogs.push(new Changelog(CHANGELOGS.seen, this.dedupe.state));
    }
    if (blocklist) {
      this.blocklist = new Blocklist(blocklist, storagesOfNamed(blocklist.key), storagesOfNamed(blocklist.per));
      this.changelogs.push(
        new Changelog(CHANGELOGS.blocked, this.blocklist.blocked),
        new Changelog(CHANGELOGS.counts, this.blocklist.counts),
      );
    }
    for (const changelog of this.changelogs) changelog.restore(stored.get(changelog.name) ?? []);
  }

  pass({ rowCount, vectors }: Frame, times: EventTimes | undefined, watermark: number | null): Passage {
    const { dedupe, blocklist, limits } = this.plan.pipeline;
    const watermarkMicros = watermark ?? Number.NEGATIVE_INFINITY;
    const named = (names: readonly string[] = []): Vector[] => this.named(vectors, names);
    const all = allRows(rowCount);
    const unjudged = new Map(
      [
        ...longKeys('blocklist', [...named(blocklist?.key), ...named(blocklist?.per)], all, limits.maxKeyBytes),
        ...longKeys('dedupe', named(dedupe?.key), all, limits.maxKeyBytes),
      ].map(({ row, reason }) => [row, reason]),
    );
    const judged = unjudged.size === 0 ? all : rowsWhere(all, (row) => !unjudged.has(row));
    const firsts = this.dedupe?.firsts(named(dedupe?.key), judged, times?.micros, watermarkMicros) ?? judged;
    const rows =
      (times && this.blocklist?.pass(named(blocklist?.key), named(blocklist?.per), firsts, times, watermarkMicros)) ??
      firsts;
    return { rows, duplicates: judged.length - firsts.length, blocked: firsts.length - rows.length, unjudged };
  }

  takeChanges(watermarkMicros: number | null): ChangelogWrite[] {
    return this.changelogs.flatMap((changelog) => changelog.takeChange(watermarkMicros ?? Number.NEGATIVE_INFINITY));
  }

  /** Of things that line up with the columns of `events`, those of these columns. */
  private named<T>(all: readonly T[], names: readonly string[]): T[] {
    return names.map((name) => all[this.plan.columns.findIndex((column) => column.name === name)]);
  }
}
