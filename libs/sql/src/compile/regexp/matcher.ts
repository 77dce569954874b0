// Backtracking finds the match that RE2 does, and sooner on short text. It can also take exponential time, so it gives
// up after a number of steps that grows with the text, and DuckDB gets that row.

import type { TextBuffer } from '../runtime.ts';
import { BEGIN, END, FORK, INSTRUCTION_WORDS, JUMP, type Program, RUN, SAVE, TEXT, UNKNOWN_BYTE } from './program.ts';

export const NO_MATCH = 0;
export const MATCHED = 1;
export const GAVE_UP = 2;

const STEPS_PER_BYTE = 16;
const SPARE_STEPS = 512;
const CHOICE_WORDS = 3;
/**
 * The choices to come back to: an instruction, the place in the text, and the earliest place to try after that one.
 * Where the instruction is negative, it names a group's bound, and the place is the value to put back.
 */
const choices = new Int32Array(1024 * CHOICE_WORDS);

/** Text to copy, or the number of a group. */
export type Replacement = readonly (Uint8Array | number)[];

export class Matcher {
  /** After a match, the start and end of it and of each group. Both are 0 for a group that took no part. */
  readonly bounds: Int32Array;
  private readonly code: Int32Array;
  private readonly data: Uint8Array;
  private stepsLeft = 0;

  constructor({ code, data }: Program, groupCount: number) {
    this.code = code;
    this.data = data;
    this.bounds = new Int32Array(2 + groupCount * 2);
  }

  search(text: Uint8Array, start: number, end: number): number {
    this.stepsLeft = SPARE_STEPS + (end - start) * STEPS_PER_BYTE;
    return this.searchFrom(text, start, end, start);
  }

  /** False if it gave up. A global pattern must not match empty text. */
  appendReplaced(
    out: TextBuffer,
    text: Uint8Array,
    start: number,
    end: number,
    replacement: Replacement,
    isGlobal: boolean,
  ): boolean {
    const { bounds } = this;
    let at = start;
    let outcome = this.search(text, start, end);
    while (outcome === MATCHED) {
      out.append(text, at, bounds[0]);
      for (const piece of replacement) {
        if (typeof piece === 'number') out.append(text, bounds[piece * 2], bounds[piece * 2 + 1]);
        else out.append(piece, 0, piece.length);
      }
      at = bounds[1];
      outcome = isGlobal ? this.searchFrom(text, start, end, at) : NO_MATCH;
    }
    out.append(text, at, end);
    return outcome !== GAVE_UP;
  }

  private searchFrom(text: Uint8Array, start: number, end: number, from: number): number {
    const { code, data, bounds } = this;
    for (let bound = 0; bound < bounds.length; bound++) bounds[bound] = 0;
    const firstByte = code[0] === TEXT ? data[code[1]] : -1;
    for (let at = from, last = code[0] === BEGIN ? start : end; at <= last; at++) {
      if (firstByte >= 0 && (at === end || text[at] !== firstByte)) continue;
      const outcome = this.matchAt(text, start, end, at);
      if (outcome !== NO_MATCH) return outcome;
    }
    return NO_MATCH;
  }

  private matchAt(text: Uint8Array, start: number, end: number, from: number): number {
    const { code, data, bounds } = this;
    let { stepsLeft } = this;
    let top = 0;
    for (let next = 0, at = from; --stepsLeft > 0 && top < choices.length; ) {
      const operation = code[next];
      const first = code[next + 1];
      const second = code[next + 2];
      let holds = true;
      next += INSTRUCTION_WORDS;
      if (operation === RUN) {
        const earliest = at + second;
        const limit = Math.min(end, at + code[next - 1]);
        while (at < limit && data[first + text[at]] === 1) at++;
        if (at < limit && data[first + text[at]] === UNKNOWN_BYTE) break;
        stepsLeft -= at - earliest + second;
        holds = at >= earliest;
        if (at > earliest) top = remember(top, next, at - 1, earliest);
      } else if (operation === TEXT) {
        let length = 0;
        if (at + second <= end) while (length < second && text[at + length] === data[first + length]) length++;
        holds = length === second;
        at += length;
      } else if (operation === SAVE) {
        top = remember(top, -first, bounds[first], bounds[first]);
        bounds[first] = at;
      } else if (operation === FORK || operation === JUMP) {
        if (operation === FORK) top = remember(top, second, at, at);
        next = first;
      } else if (operation === BEGIN || operation === END) holds = at === (operation === END ? end : start);
      else {
        bounds[0] = from;
        bounds[1] = at;
        this.stepsLeft = stepsLeft;
        return MATCHED;
      }
      while (!holds) {
        if (top === 0) {
          this.stepsLeft = stepsLeft;
          return NO_MATCH;
        }
        next = choices[top - 3];
        at = choices[top - 2]--;
        if (at === choices[top - 1]) top -= CHOICE_WORDS;
        holds = next >= 0;
        if (!holds) bounds[-next] = at;
      }
    }
    return GAVE_UP;
  }
}

function remember(top: number, instruction: number, at: number, earliest: number): number {
  choices[top] = instruction;
  choices[top + 1] = at;
  choices[top + 2] = earliest;
  return top + CHOICE_WORDS;
}
