import { relative, resolve, sep } from 'node:path';
import { isWithin } from './locations.ts';

export interface PatternStep {
  /** As in a shell, a wildcard does not match a leading dot. */
  names: RegExp;
  /** It is `**`, which stands for any number of folders. */
  isAnyDepth: boolean;
}

/** Writers give such names to files that are not whole yet, or that hold no events. */
export function isSkippedName(name: string): boolean {
  return name.startsWith('.') || name.startsWith('_') || name.endsWith('.tmp');
}

function classOf(members: string): string {
  const ranges = [...members.replace(/^[!^]/, '').matchAll(/(.)(?:-(.))?/gsu)]
    .filter(([, low, high = low]) => (low.codePointAt(0) ?? 0) <= (high.codePointAt(0) ?? 0))
    .map(([, low, high = low]) => [low, high].map((end) => `\\u{${end.codePointAt(0)?.toString(16)}}`).join('-'));
  return `[${/^[!^]/.test(members) ? '^' : ''}${ranges.join('')}]`;
}

function sourceOf(step: string): string {
  return step.replace(
    /\[([^\]]+)\]|\{([^{}]*,[^{}]*)\}|[$()*+.?[\\\]^{|}]/g,
    (token, members?: string, list?: string) => {
      if (members !== undefined) return classOf(members);
      if (list !== undefined) return `(?:${list.split(',').map(sourceOf).join('|')})`;
      return { '*': '.*', '?': '.' }[token] ?? `\\${token}`;
    },
  );
}

function stepOf(written: string, isForWholeFiles: boolean): PatternStep {
  const guards = [
    written.startsWith('.') ? '' : '(?!\\.)',
    isForWholeFiles && !written.startsWith('_') ? '(?!_)' : '',
    isForWholeFiles && !written.endsWith('.tmp') ? '(?!.*\\.tmp$)' : '',
  ];
  const names = new RegExp(`^${guards.join('')}${sourceOf(written)}$`, 'su');
  return { names, isAnyDepth: written === '**' };
}

function stepsMatch(steps: readonly PatternStep[], names: readonly string[]): boolean {
  if (steps.length === 0 || names.length === 0) return steps.length === names.length;
  const [step, ...rest] = steps;
  if (step.isAnyDepth && stepsMatch(rest, names)) return true;
  return step.names.test(names[0]) && stepsMatch(step.isAnyDepth ? steps : rest, names.slice(1));
}

/** A path whose names may hold `*`, `?`, `[a-z]` and `{a,b}`, or be `**`. */
export class PathPattern {
  /** The part before the first wildcard, absolute. */
  readonly root: string;
  /** The names after it. With none, the pattern is one file, or all that lies below one directory. */
  readonly steps: readonly PatternStep[];

  /**
   * Only `written` can hold wildcards: the pipeline's directory may have any name. For whole files, a wildcard matches
   * no skipped name, and a folder that matches stands for all below it.
   */
  constructor(
    directory: string,
    written: string,
    readonly isForWholeFiles = false,
  ) {
    const names = written.split(sep === '/' ? '/' : /[/\\]/);
    const firstWild = names.findIndex((name) => /[*?]|\[.+\]|\{.*,.*\}/.test(name));
    const wild = firstWild < 0 ? [] : names.splice(firstWild).filter(Boolean);
    this.root = resolve(directory, [...names, '.'].join('/'));
    this.steps = (wild.at(-1) === '**' ? [...wild, '*'] : wild).map((name) => stepOf(name, isForWholeFiles));
  }

  /** Whether a file at `path` would be one of the pattern's. */
  covers(path: string): boolean {
    if (!isWithin(path, this.root)) return false;
    const names = relative(this.root, path).split(sep);
    if (this.steps.length === 0) return !names.some(isSkippedName);
    const fewest = this.isForWholeFiles ? names.findLastIndex(isSkippedName) + 1 : names.length;
    for (let count = names.length; count >= fewest; count--)
      if (stepsMatch(this.steps, names.slice(0, count))) return true;
    return false;
  }
}
