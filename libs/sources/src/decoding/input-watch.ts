// Input that is set up wrongly fails quietly: as NULLs, or as dead letters that nobody looks at. This says so at once.

import { counted, formatCount, printable, quoted } from '@tidemark/common';
import { type EventsEntry, eventsAs } from '@tidemark/engine';
import {
  type Block,
  type CsvLayout,
  type DecodedBlock,
  type Defaults,
  type EventSchema,
  eventColumns,
  isLogLayout,
  type LogLayout,
  surveyJson,
} from '@tidemark/formats';

const SAMPLE_BYTES = 64 << 10;
/** Counts start again after this many records, so that a long good past does not hide a bad present. */
const SPAN_RECORDS = 100;
/** A column that has had values may well lack them in fewer events than this. */
const MIN_EVENTS_TO_MISS = 20;
/** Past an input's first span, fewer than this may be a few bad lines that happen to arrive alone. */
const MIN_LATER_REJECTIONS = 20;
const MAX_LISTED_FIELDS = 12;
const MAX_REJECTION_WARNINGS = 10;

type Rejection = EventsEntry['rejected'][number];

/** A reason without what varies from row to row. */
function kindOf({ reason }: Rejection): string {
  return reason.replace(/^(not valid JSON).*|"(?:[^"\\]|\\.)*"|\d+| \(.*\)$/g, '$1');
}

function commonest(rejected: readonly Rejection[]): Rejection {
  const kinds = rejected.slice(0, SPAN_RECORDS).map(kindOf);
  const counts = kinds.map((kind) => kinds.filter((other) => other === kind).length);
  return rejected[counts.indexOf(Math.max(...counts))];
}

function listed(names: readonly string[]): string {
  const shown = names.slice(0, MAX_LISTED_FIELDS).map((name) => quoted(name));
  return `${shown.join(', ')}${names.length > shown.length ? ` and ${names.length - shown.length} more` : ''}`;
}

/** Warns of absent columns, a guessed encoding and mostly rejected input, once for each cause. */
export class InputWatch {
  private readonly told = new Set<string>();
  private readonly toldRejections = new Set<string>();
  private readonly seenColumns = new Set<number>();
  private sampledOrigin?: string;
  private span = { origin: '', isFirst: true, events: 0, rejected: 0 };

  constructor(
    private readonly schema: EventSchema,
    private readonly warn: (message: string) => void,
  ) {}

  /** Keeps the start of each new input for `observe`, since a block's memory is used again once it is decoded. */
  sampleOf(origin: string, block: Block): Buffer | undefined {
    if (origin === this.sampledOrigin || block.fault || !block.layout.type.startsWith('json')) return undefined;
    this.sampledOrigin = origin;
    return Buffer.copyBytesFrom(new Uint8Array(block.buffer), 0, Math.min(block.length, SAMPLE_BYTES));
  }

  observe(entry: EventsEntry, block: Block, { guessedText }: DecodedBlock, sample?: Buffer): void {
    if (guessedText !== undefined) {
      this.tell(
        'encoding',
        `${printable(entry.origin)} is not UTF-8, and was read as Windows-1252, giving ${quoted(guessedText)}. ` +
          'If that is wrong, set `encoding` on the source.',
      );
    }
    if (block.layout.type === 'csv') this.checkHeader(entry.origin, block.layout);
    else if (isLogLayout(block.layout)) this.checkLogFields(entry.origin, block.layout);
    else if (sample)
      this.checkFields(
        { ...entry, events: eventsAs(entry, eventColumns(this.schema.columns)) },
        block.layout.defaults,
        block.decoded ? undefined : sample,
      );
    this.checkRejections(entry);
  }

  private checkHeader(origin: string, { fields, header = '', defaults, hasGuessedRowNames }: CsvLayout): void {
    if (hasGuessedRowNames) {
      this.tell(
        'row names',
        `The rows of ${printable(origin)} have one field more than its header, so the first was taken for a row name, as R writes them. ` +
          'Set `row_names` on the source to true, or to false if that is wrong.',
      );
    }
    for (const [column, field] of fields.entries())
      if (field < 0 && defaults?.[column] === undefined)
        this.tellAbsent(origin, column, `The header is ${quoted(header, 200)}. `);
  }

  private checkLogFields(origin: string, { fields, names, defaults }: LogLayout): void {
    for (const [column, field] of fields.entries())
      if (field < 0 && names.length > 0 && defaults?.[column] === undefined)
        this.tellAbsent(origin, column, `Its fields are ${printable(names.join(', '))}. `);
  }

  /** Parquet has no `sample`, so there a field that is absent and one that is always NULL look alike. */
  private checkFields(
    { origin, events: { rowCount, vectors }, rejected }: EventsEntry,
    defaults?: Defaults,
    sample?: Buffer,
  ): void {
    const empty = [...vectors.keys()].filter((column) => {
      if (defaults?.[column] !== undefined) return false;
      if (vectors[column].nulls.subarray(0, rowCount).includes(0)) this.seenColumns.add(column);
      else return !this.seenColumns.has(column) || rowCount + rejected.length >= MIN_EVENTS_TO_MISS;
      return false;
    });
    if (empty.every((column) => this.told.has(`absent ${column}`))) return;
    const survey = sample && surveyJson(sample.toString(), this.schema.columns);
    if (!survey && rowCount === 0) {
      this.sampledOrigin = undefined;
      return;
    }
    for (const column of empty) {
      if (survey?.isPresent[column]) this.seenColumns.add(column);
      else this.tellAbsent(origin, column, survey ? `Its fields are ${listed(survey.names)}. ` : '');
    }
  }

  private checkRejections({ origin, events, rejected }: EventsEntry): void {
    if (origin !== this.span.origin || this.span.events + this.span.rejected >= SPAN_RECORDS)
      this.span = { origin, isFirst: origin !== this.span.origin, events: 0, rejected: 0 };
    const { span, toldRejections } = this;
    span.events += events.rowCount;
    span.rejected += rejected.length;
    if (rejected.length === 0 || span.rejected <= span.events || toldRejections.size >= MAX_REJECTION_WARNINGS) return;
    if (!span.isFirst && span.rejected < MIN_LATER_REJECTIONS) return;
    const example = commonest(rejected);
    if (toldRejections.has(kindOf(example))) return;
    toldRejections.add(kindOf(example));
    const hint = example.reason.startsWith('not valid JSON') ? ' If it is not JSON, set `format` on the source.' : '';
    this.warn(
      `Most of ${printable(origin)} is being rejected: ${formatCount(span.rejected)} of the last ` +
        `${counted(span.events + span.rejected, 'record')}. Line ${example.line}: ${example.reason}.${hint}`,
    );
  }

  private tellAbsent(origin: string, column: number, found: string): void {
    const { name, from, required } = this.schema.columns[column];
    const effect = required || column === this.schema.timeColumn ? 'its rows are rejected' : `${quoted(name)} is NULL`;
    this.tell(
      `absent ${column}`,
      `No ${quoted(from)} has appeared in ${printable(origin)}, so ${effect}. ${found}` +
        'If the field has another name, set `from` on the column.',
    );
  }

  private tell(cause: string, message: string): void {
    if (!this.told.has(cause)) this.warn(message);
    this.told.add(cause);
  }
}
