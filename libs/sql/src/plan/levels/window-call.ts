// Reads the arguments of tumble, hop and session.

import { formatCount, formatDuration, MICROS_PER_DAY, MICROS_PER_MS, quoted } from '@tidemark/common';
import { fitsLocalDays, isZone } from '@tidemark/pipeline';
import type { Expression, TableReference } from '../syntax/ast.ts';
import { columnName } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { WindowPlan } from '../types.ts';

const MAX_WINDOW_DAYS = 3650;
const MAX_WINDOWS_PER_EVENT = 100_000;

const FORMS: Readonly<Record<string, { takes: string; example: string; argCounts: number[] }>> = {
  tumble: { takes: 'a size', example: 'tumble(events, INTERVAL 5 MINUTE)', argCounts: [1, 2] },
  hop: { takes: 'a size and a slide', example: 'hop(events, INTERVAL 1 HOUR, INTERVAL 10 SECOND)', argCounts: [2] },
  session: { takes: 'a gap', example: 'session(events, INTERVAL 30 MINUTE)', argCounts: [1] },
};

const durationOf = (micros: number): string => formatDuration(micros / MICROS_PER_MS);

class WindowCall {
  readonly name: string;
  readonly args: Expression[];
  private readonly remedy: string;

  constructor(
    private readonly call: TableReference,
    private readonly binder: Binder,
  ) {
    const [, ...args] = call.function?.children ?? [];
    this.name = call.function?.function_name ?? '';
    this.args = args;
    const { takes, example, argCounts } = FORMS[this.name];
    this.remedy = `Write it like \`${example}\`.`;
    const namesColumn = args.some((arg) => columnName(arg) || arg.function_name === 'descriptor');
    if (!argCounts.includes(args.length) || namesColumn)
      throw new Refusal(`calls ${this.name} with other arguments than the stream and ${takes}.`, this.remedy, call);
  }

  async micros(index: number, role: string): Promise<number> {
    const interval = await this.binder.constantOf(this.args[index], 'INTERVAL');
    if (!(interval instanceof Object && 'months' in interval && 'days' in interval && 'micros' in interval))
      throw new Refusal(`gives ${this.name} a ${role} that is not an interval.`, this.remedy, this.call);
    if (interval.months !== 0)
      throw new Refusal(
        'has a window of months or years, which vary in length.',
        `Give the ${role} in days.`,
        this.call,
      );
    const micros = Number(interval.days) * MICROS_PER_DAY + Number(interval.micros);
    if (micros > 0 && micros % MICROS_PER_MS === 0 && micros <= MAX_WINDOW_DAYS * MICROS_PER_DAY) return micros;
    const remedy = `Give whole milliseconds, from 1ms to ${MAX_WINDOW_DAYS}d.`;
    throw new Refusal(`has a ${role === 'size' ? 'window' : role} of ${durationOf(micros)}.`, remedy, this.call);
  }

  async zone(sizeMicros: number): Promise<string> {
    const written = await this.binder.constantOf(this.args[1], 'VARCHAR');
    if (!isZone(String(written)))
      throw new Refusal(
        `gives tumble the zone ${quoted(String(written))}, which is not known.`,
        "Use an IANA name such as 'Europe/Berlin'. For sliding windows, use hop.",
        this.call,
      );
    if (fitsLocalDays(sizeMicros / MICROS_PER_MS)) return String(written);
    throw new Refusal(
      `has a window of ${durationOf(sizeMicros)} in a zone.`,
      'Give whole days, or a size that divides a day.',
      this.call,
    );
  }
}

export function isWindowCall({ function: called }: TableReference): boolean {
  return Object.hasOwn(FORMS, called?.function_name ?? '');
}

/** A hop's `sharing` is left for the rest of the query to decide. */
export async function windowOf(reference: TableReference, binder: Binder): Promise<WindowPlan> {
  const call = new WindowCall(reference, binder);
  if (call.name === 'session') return { type: 'session', gapMicros: await call.micros(0, 'gap') };
  const sizeMicros = await call.micros(0, 'size');
  if (call.name === 'tumble')
    return { type: 'tumble', sizeMicros, zone: call.args[1] && (await call.zone(sizeMicros)) };
  const slideMicros = await call.micros(1, 'slide');
  if (slideMicros === sizeMicros) return { type: 'tumble', sizeMicros };
  if (slideMicros > sizeMicros)
    throw new Refusal(
      `slides by ${durationOf(slideMicros)}, which is more than the window's ${durationOf(sizeMicros)}.`,
      'Give the size first, and then the slide.',
      reference,
    );
  // A pane's name holds its number of windows in the microseconds of one slide.
  const maxWindows = Math.min(MAX_WINDOWS_PER_EVENT, slideMicros);
  if (sizeMicros > slideMicros * maxWindows)
    throw new Refusal(
      `would put each event in more than ${formatCount(maxWindows)} windows.`,
      'Give a longer slide.',
      reference,
    );
  return { type: 'hop', sizeMicros, slideMicros, sharing: 'never' };
}
