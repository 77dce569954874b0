import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import { type KeyPath, PipelineError, type Problem } from './problems.ts';

export type Environment = Readonly<Record<string, string | undefined>>;

const VARIABLE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;

const SYNTAX_REMEDIES: Readonly<Record<string, string>> = {
  DUPLICATE_KEY: 'Remove or rename one of the two.',
  TAB_AS_INDENT: 'Indent with spaces.',
  MULTIPLE_DOCS: 'Keep one pipeline in a file.',
};
const GENERAL_REMEDY =
  'Check the indentation. Quote values that hold `: `, `#`, `,` or `${`, and write SQL as a `|` block.';

/** The YAML of a pipeline file, with variables filled in, that can say on which line a key stands. */
export class PipelineDocument {
  readonly value: unknown;
  private readonly lines = new LineCounter();
  private readonly document: Document;

  constructor(text: string, file: string, environment: Environment) {
    this.document = parseDocument(text, { lineCounter: this.lines, prettyErrors: false, merge: true });
    // Later syntax errors are mostly echoes of the first.
    const syntax = this.document.errors.slice(0, 1).map((error) => ({
      line: this.lineAt(error.pos[0]),
      what: `this is not valid YAML: ${error.message}.`,
      remedy: SYNTAX_REMEDIES[error.code] ?? GENERAL_REMEDY,
    }));
    const problems = syntax.length > 0 ? syntax : this.resolveReferences(environment);
    if (problems.length > 0) throw new PipelineError(file, problems);
    this.value = this.document.toJS();
  }

  /** The line of the key at `path`, or of its nearest ancestor that is there. */
  lineOf(path: KeyPath): number {
    return this.lineAt(this.find(path).keyOffset);
  }

  /** The line on which the text at `path` begins, which for a `|` block is below its key. */
  lineOfText(path: KeyPath): number {
    const { node, keyOffset } = this.find(path);
    if (!isScalar(node)) return this.lineAt(keyOffset);
    return this.lineAt(node.range?.[0]) + (node.type?.startsWith('BLOCK') ? 1 : 0);
  }

  /** The keys at `path` in the order written, which an object loses for keys that look like numbers. */
  keysOf(path: KeyPath): string[] {
    const { node } = this.find(path);
    return isMap(node) ? node.items.map((pair) => String(pair.key)) : [];
  }

  private lineAt(offset = 0): number {
    return Math.max(1, this.lines.linePos(offset).line);
  }

  private find(path: KeyPath): { node: unknown; keyOffset?: number } {
    let node: unknown = this.document.contents;
    let keyOffset: number | undefined;
    for (const key of path) {
      const pair = isMap(node) ? node.items.find((item) => String(item.key) === String(key)) : undefined;
      const item = isSeq(node) && typeof key === 'number' ? node.items[key] : undefined;
      const anchor = pair?.key ?? item;
      if (!isNode(anchor)) return { node: undefined, keyOffset };
      keyOffset = anchor.range?.[0];
      node = pair ? pair.value : item;
    }
    return { node, keyOffset };
  }

  /** Variables are filled in after parsing, so that a value can never add YAML of its own. */
  private resolveReferences(environment: Environment): Problem[] {
    const problems: Problem[] = [];
    visit(this.document, (key, node) => {
      if (isAlias(node) && !node.resolve(this.document)) {
        const what = `the alias *${node.source} has no anchor.`;
        problems.push({ line: this.lineAt(node.range?.[0]), what, remedy: 'Quote a value that begins with `*`.' });
      }
      if (!isScalar(node) || typeof node.value !== 'string') return;
      if (key === 'key' && node.value === '__proto__') {
        const remedy = 'Choose another; `from: __proto__` still reads a field of that name.';
        problems.push({ line: this.lineAt(node.range?.[0]), what: 'the name "__proto__" is reserved.', remedy });
      }
      if (key === 'key') return;
      node.value = node.value.replace(VARIABLE, (_, name?: string, fallback?: string) => {
        if (name === undefined) return '${';
        const value = environment[name] || (fallback ?? environment[name]);
        if (value !== undefined) return value;
        problems.push({
          line: this.lineAt(node.range?.[0]),
          what: `the environment variable ${name} is not set.`,
          remedy: `Set it, or give a default with \`\${${name}:-value}\`.`,
        });
        return '';
      });
    });
    return problems;
  }
}
