// A pattern as numbers for the matcher, so that none of it becomes code. An instruction is four words:
//
//   RUN      where its set starts | fewest bytes | most bytes      takes as many as it can, and gives them back one by one
//   TEXT     where its text starts | its length
//   FORK     the instruction to try | the one to come back to
//   JUMP     the instruction
//   SAVE     the place among the groups' bounds
//   BEGIN, END and MATCH

import { NotCompiled } from '../bound.ts';
import { ASCII_BYTES, type Pattern } from './parse.ts';

export const RUN = 0;
export const TEXT = 1;
export const FORK = 2;
export const JUMP = 3;
export const SAVE = 4;
export const BEGIN = 5;
export const END = 6;
export const MATCH = 7;
export const INSTRUCTION_WORDS = 4;
/** In a set, stands for a byte beyond ASCII, whose character only Unicode's tables can judge. */
export const UNKNOWN_BYTE = 2;

const MAX_INSTRUCTIONS = 256;
const UNBOUNDED = 2 ** 29;

export interface Program {
  code: Int32Array;
  /** The sets, of 256 bytes each, and the texts. */
  data: Uint8Array;
}

class Assembler {
  readonly code: number[] = [];
  readonly data: number[] = [];

  /** Returns where the instruction is. */
  add(operation: number, first = 0, second = 0, third = 0): number {
    if (this.code.length >= MAX_INSTRUCTIONS * INSTRUCTION_WORDS) throw new NotCompiled('a long regular expression');
    return this.code.push(operation, first, second, third) - INSTRUCTION_WORDS;
  }

  addPattern(pattern: Pattern): void {
    if (pattern.kind === 'set') this.addRun(pattern.members, 1, 1);
    else if (pattern.kind === 'sequence') this.addSequence(pattern.parts);
    else if (pattern.kind === 'choice') this.addChoice(pattern.parts);
    else if (pattern.kind === 'repeat') this.addRepeat(pattern);
    else if (pattern.kind === 'group') {
      this.add(SAVE, pattern.number * 2);
      this.addPattern(pattern.part);
      this.add(SAVE, pattern.number * 2 + 1);
    } else this.add(pattern.kind === 'begin' ? BEGIN : END);
  }

  private addRun(members: Uint8Array, min: number, max: number): void {
    this.add(RUN, this.data.length, min, Math.min(max, UNBOUNDED));
    this.data.push(...members, ...new Uint8Array(ASCII_BYTES).fill(UNKNOWN_BYTE));
  }

  private addSequence(parts: readonly Pattern[]): void {
    let text: number | undefined;
    for (const part of parts) {
      const literal = part.kind === 'set' ? part.literal : undefined;
      if (literal === undefined) {
        text = undefined;
        this.addPattern(part);
        continue;
      }
      text ??= this.add(TEXT, this.data.length);
      this.data.push(literal);
      this.code[text + 2]++;
    }
  }

  private addChoice([first, ...others]: readonly Pattern[]): void {
    if (others.length === 0) {
      this.addPattern(first);
      return;
    }
    const fork = this.add(FORK);
    this.addPattern(first);
    const jump = this.add(JUMP);
    this.closeFork(fork, false);
    this.addChoice(others);
    this.code[jump + 1] = this.code.length;
  }

  private addRepeat({ part, min, max, isLazy }: Pattern & { kind: 'repeat' }): void {
    if (part.kind === 'set' && !isLazy) {
      this.addRun(part.members, min, max);
      return;
    }
    for (let round = 0; round < min; round++) this.addPattern(part);
    const isLoop = max === Number.POSITIVE_INFINITY;
    const forks = Array.from({ length: isLoop ? 1 : max - min }, () => {
      const fork = this.add(FORK);
      this.addPattern(part);
      return fork;
    });
    if (isLoop) this.add(JUMP, forks[0]);
    for (const fork of forks) this.closeFork(fork, isLazy);
  }

  /** One way leads to the instruction after the fork, and the other to the next that is added. */
  private closeFork(fork: number, prefersToSkip: boolean): void {
    const ways = [fork + INSTRUCTION_WORDS, this.code.length];
    this.code.splice(fork + 1, 2, ...(prefersToSkip ? ways.reverse() : ways));
  }
}

export function assemble(pattern: Pattern): Program {
  const assembler = new Assembler();
  assembler.addPattern(pattern);
  assembler.add(MATCH);
  return { code: Int32Array.from(assembler.code), data: Uint8Array.from(assembler.data) };
}
