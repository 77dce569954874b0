import type { EventsEntry } from '@tidemark/engine';
import { FrameBuilder, frameSizeBytes } from '@tidemark/formats';
import type { Step } from './batch-reader.ts';

/** A step of which every line is an event. */
type PlainStep = Step & { entry: EventsEntry };

function isPlain(step: Step): step is PlainStep {
  return step.entry !== undefined && step.entry.lines === undefined && step.entry.rejected.length === 0;
}

function follows({ entry }: PlainStep, previous: PlainStep): boolean {
  return entry.linesBefore === previous.entry.linesBefore + previous.entry.events.rowCount;
}

function joined(steps: readonly PlainStep[]): Step {
  const [first] = steps;
  if (steps.length === 1) return first;
  const events = new FrameBuilder(first.entry.events.vectors.map(({ storage }) => storage));
  for (const [column, vector] of events.vectors.entries()) {
    const frames = steps.map(({ entry }) => entry.events);
    vector.reserveRows(frames.reduce((count, { rowCount }) => count + rowCount, 0));
    if (vector.storage === 'bytes')
      vector.reserveBytes(frames.reduce((size, { vectors }) => size + vectors[column].bytes.length, 0));
  }
  for (const { entry } of steps) events.appendRows(entry.events);
  const times = steps.flatMap(({ maxEventMicros }) => maxEventMicros ?? []);
  return {
    ...steps[steps.length - 1],
    entry: { ...first.entry, events },
    maxEventMicros: times.length > 0 ? Math.max(...times) : undefined,
    position: () => new Map(steps.flatMap(({ position }) => [...position()])),
  };
}

/** Joins the steps of each input until they reach about this size. Only for inputs that never wait for more to arrive. */
export async function* joinedSteps(steps: AsyncIterable<Step>, sizeBytes: number): AsyncGenerator<Step> {
  const held: PlainStep[] = [];
  let heldBytes = 0;
  const release = (): Step => {
    heldBytes = 0;
    return joined(held.splice(0));
  };
  for await (const step of steps) {
    if (held.length > 0 && !(isPlain(step) && follows(step, held[held.length - 1]))) yield release();
    if (!isPlain(step)) {
      yield step;
      continue;
    }
    held.push(step);
    heldBytes += frameSizeBytes(step.entry.events);
    if (step.finishesInput || heldBytes >= sizeBytes) yield release();
  }
  if (held.length > 0) yield release();
}
