// A producer writes the same text between the values of most of its lines. That text is learnt from lines that were read
// key by key, and a later line that repeats it has the same keys, so it needs no look-ups and no checks of its syntax.
//
//   {"id":7,"tag":"a"}   is the steps   {"id":  value   ,"tag":  value   }\n
//
// The steps form a tree, which branches where lines differ. An object that no column wants has a chain of steps of its own,
// which never branches, since its keys may be data.

import { byteAt, COLON, firstLanes, isSameText, NULL_WORD, QUOTE } from './bytes';
import { Column, DECLINED, Kind, Nesting, Reader } from './columns';
import { OPEN_OBJECT, readString, skipSpace, skipString, skipValue } from './json-tokens';
import { readInto } from './json-values';
import { markFilled, record, row } from './records';

const TREE_BYTES = 256 << 10;
/** Each branch is tried in turn, so with more of them a look-up is the faster. */
const MAX_BRANCHES = 8;
const MAX_VALUES = 1024;
/** Lines that must have been read key by key before a full tree is given up for a new one. */
const MISSES_BEFORE_RESTART = 1 << 16;

/** Its text follows it in memory. */
@unmanaged
class Step {
  length: i32;
  lanes: i32;
  /** Those of the value after the text. */
  readers: Reader | null;
  /** The column of its only reader, if that is plain text. Most values are strings, so they have a short way. */
  textColumn: Column | null;
  /** If the value is an unwanted object, the steps of the first such. */
  members: Step | null;
  /** Null at the end of a line. */
  next: Step | null;
  branch: Step | null;
}

/** A value of the line that is being read key by key. */
@unmanaged
class Noted {
  start: i32;
  end: i32;
  readers: Reader | null;
}

const STEP_BYTES = offsetof<Step>();
/** Its `next` is the first step of a line. */
const root = changetype<Step>(memory.data(STEP_BYTES));
const noted = memory.data(MAX_VALUES * offsetof<Noted>());
let notedCount = 0;
let tree: usize = 0;
let usedBytes = 0;
let misses = 0;

export function defineShapes(): void {
  tree = heap.alloc(TREE_BYTES + 16);
  forgetShapes();
}

function forgetShapes(): void {
  root.next = null;
  usedBytes = misses = 0;
}

function textOf(step: Step): i32 {
  return (changetype<usize>(step) + STEP_BYTES) as i32;
}

function beginsWith(at: i32, step: Step): bool {
  const differences = i8x16.bitmask(i8x16.eq(v128.load(at), v128.load(textOf(step)))) ^ 0xffff;
  if ((differences & step.lanes) !== 0) return false;
  return step.length <= 16 || isSameText(at + 16, textOf(step) + 16, step.length - 16, i8x16.splat(0));
}

/** A field that is null is still there, so its columns do not take their defaults. */
function readNull(readers: Reader | null, at: i32): i32 {
  for (let reader = readers; reader; reader = (reader as Reader).next) reader.column.foundIn = record;
  return at + 4;
}

/** As `skipValue`, but sooner if the value takes these steps. */
function skipByShape(members: Step | null, start: i32): i32 {
  let at = start;
  for (let step = members; step && at >= 0 && beginsWith(at, step); step = (step as Step).next) {
    at += step.length;
    if (!step.next) return at;
    at = byteAt(at) === QUOTE ? skipString(at + 1) : skipValue(at, 0);
  }
  return skipValue(start, 0);
}

/** Reads a line of a known shape, and returns where the next begins. */
export function readByShape(start: i32): i32 {
  let at = start;
  let step = root.next;
  while (step) {
    if (!beginsWith(at, step)) {
      step = step.branch;
      continue;
    }
    at += step.length;
    if (!step.next) return at;
    const readers = step.readers;
    const textColumn = step.textColumn;
    const isString = byteAt(at) === QUOTE;
    if (isString && !readers) at = skipString(at + 1);
    else if (isString && textColumn) {
      at = readString(at + 1, textColumn, row);
      markFilled(textColumn);
    } else if (load<i32>(at) === NULL_WORD) at = readNull(readers, at);
    else at = readers ? readInto(readers, at) : skipByShape(step.members, at);
    if (at < 0) break;
    step = step.next;
  }
  return DECLINED;
}

export function beginNoting(): void {
  notedCount = 0;
}

function notedAt(index: i32): Noted {
  return changetype<Noted>(noted + index * offsetof<Noted>());
}

export function noteValue(start: i32, end: i32, readers: Reader | null): void {
  if (notedCount++ >= MAX_VALUES) return;
  const value = notedAt(notedCount - 1);
  value.start = start;
  value.end = end;
  value.readers = readers;
}

function newStep(start: i32, length: i32, readers: Reader | null): Step {
  const step = changetype<Step>(tree + usedBytes);
  usedBytes += STEP_BYTES + ((length + 3) & ~3);
  step.length = length;
  step.lanes = firstLanes(length);
  step.readers = readers;
  const column = readers && !readers.next ? readers.column : null;
  step.textColumn = column && column.kind === Kind.Text && column.nesting === Nesting.None ? column : null;
  step.next = step.branch = step.members = null;
  memory.copy(textOf(step), start, length);
  return step;
}

/** The step after `previous` that has this text, added if it is new. Null if there are too many others. */
function stepAfter(previous: Step, start: i32, length: i32, readers: Reader | null): Step | null {
  let step = previous.next;
  if (!step) {
    previous.next = newStep(start, length, readers);
    return previous.next;
  }
  for (let branches = 1; step.length !== length || !beginsWith(start, step); branches++) {
    if (branches === MAX_BRANCHES) return null;
    if (!step.branch) step.branch = newStep(start, length, readers);
    step = step.branch as Step;
  }
  return step;
}

/** The steps of a valid object. Each but the last ends before a value that is not an object. */
function learnMembers(start: i32, end: i32): Step {
  const first = changetype<Step>(tree + usedBytes);
  let textStart = start;
  for (let at = start; at < end; ) {
    const byte = byteAt(at);
    at = byte === QUOTE ? skipString(at + 1) : skipSpace(at + 1);
    if (byte !== COLON || byteAt(at) === OPEN_OBJECT) continue;
    const step = newStep(textStart, at - textStart, null);
    step.next = changetype<Step>(tree + usedBytes);
    textStart = at = skipValue(at, 0);
  }
  newStep(textStart, end - textStart, null);
  return first;
}

/** Learns the line that was just noted, which ends before `end`. A step without a next must end a line, so it adds all or none. */
export function learnShape(start: i32, end: i32): void {
  if (notedCount > MAX_VALUES) return;
  const neededBytes = (notedCount + 1) * (STEP_BYTES + 3) + (end - start);
  if (usedBytes + neededBytes > TREE_BYTES) {
    if (++misses === MISSES_BEFORE_RESTART) forgetShapes();
    return;
  }
  let at = start;
  let step: Step | null = root;
  for (let index = 0; step && index < notedCount; index++) {
    const value = notedAt(index);
    step = stepAfter(step, at, value.start - at, value.readers);
    at = value.end;
    // A member takes at least four bytes of the line.
    const membersBytes = ((at - value.start) / 4 + 1) * (STEP_BYTES + 7);
    const hasRoom = usedBytes + membersBytes + neededBytes <= TREE_BYTES;
    if (step && !step.members && !value.readers && byteAt(value.start) === OPEN_OBJECT && hasRoom)
      step.members = learnMembers(value.start, at);
  }
  if (step) stepAfter(step, at, end - at, null);
}
