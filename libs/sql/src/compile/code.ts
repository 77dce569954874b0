import type { ValueType } from './bound.ts';
import { TextBuffer } from './runtime.ts';

/** The names of the variables that hold one value: `value`, or for a string `value[start, end)`. */
export interface Slot {
  type: ValueType;
  isNull: string;
  value: string;
  start: string;
  end: string;
}

/** Hands the current row to DuckDB, which either raises the error or computes what a double cannot hold. */
export const DECLINE = '{ declined[declinedCount++] = row; continue; }';

export function rangeOf({ value, start, end }: Slot): string {
  return `${value}, ${start}, ${end}`;
}

/** The body of a kernel's loop. It holds only names and numbers of our own making; users' values are `constants`. */
export class Code {
  readonly constants: unknown[] = [];
  readonly statements: string[] = [];
  private slotCount = 0;

  add(statement: string): void {
    this.statements.push(statement);
  }

  /** Returns the name under which the code sees `value`. */
  constant(value: unknown): string {
    return `constant${this.constants.push(value) - 1}`;
  }

  /** Declares a value that starts as NULL. */
  slot(type: ValueType): Slot {
    const id = this.slotCount++;
    const slot = { type, isNull: `isNull${id}`, value: `value${id}`, start: `start${id}`, end: `end${id}` };
    const rest =
      type.kind === 'string' ? `${slot.value} = NO_BYTES, ${slot.start} = 0, ${slot.end} = 0` : `${slot.value} = 0`;
    this.add(`let ${slot.isNull} = true, ${rest};`);
    return slot;
  }

  assign(to: Slot, from: Slot): void {
    const range = to.type.kind === 'string' ? `${to.start} = ${from.start}; ${to.end} = ${from.end};` : '';
    this.add(`${to.isNull} = ${from.isNull}; ${to.value} = ${from.value}; ${range}`);
  }

  /** A value that is NULL if any argument is. Otherwise `compute` gives the statements that set it. */
  strict(type: ValueType, args: readonly Slot[], compute: (result: Slot) => string): Slot {
    const result = this.slot(type);
    const arePresent = args.map((arg) => `!${arg.isNull}`).join(' && ') || 'true';
    this.add(`if (${arePresent}) { ${result.isNull} = false; ${compute(result)} }`);
    return result;
  }

  /** A strict number or boolean. An exact result that leaves its type's range declines the row. */
  number(type: ValueType, args: readonly Slot[], formula: string, before = ''): Slot {
    return this.strict(type, args, ({ value }) => {
      if (type.kind === 'double') return `${before} ${value} = ${formula};`;
      if (type.kind === 'boolean') return `${before} ${value} = (${formula}) ? 1 : 0;`;
      // Adding zero turns -0, which integers do not have, into 0.
      return `${before} ${value} = (${formula}) + 0; if (!(${value} >= ${type.min} && ${value} <= ${type.max})) ${DECLINE}`;
    });
  }

  /** A strict string, which `fill` writes to a buffer of its own. */
  text(type: ValueType, args: readonly Slot[], fill: (buffer: string) => string): Slot {
    const buffer = this.constant(new TextBuffer());
    return this.strict(
      type,
      args,
      ({ value, end }) =>
        `${buffer}.length = 0; ${fill(buffer)} ${value} = ${buffer}.bytes; ${end} = ${buffer}.length;`,
    );
  }
}
