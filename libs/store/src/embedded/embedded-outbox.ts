import { readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { checkVersion } from '@tidemark/common';
import { unlessMissing } from '@tidemark/disk';
import type { Output, StoredResult } from '@tidemark/engine';
import type { Backlog, Outbox, StreamBounds } from '../store.ts';
import type { Snapshot } from './checkpoint-file.ts';
import { StreamFiles } from './stream-files.ts';

export const OUTBOX_FOLDER = 'outbox';
const REPORTS_FILE = 'sinks';
const REPORTS_VERSION = 1;

/** The embedded store's streams of results. They may be read and trimmed at any time. */
export class EmbeddedOutbox implements Outbox {
  isDirty = false;
  private readonly streams = new Map<string, StreamFiles>();
  private reports?: Promise<Map<string, string>>;
  private reportsSaved: Promise<void> = Promise.resolve();

  constructor(
    private readonly directory: string,
    streams: Snapshot['streams'],
    private readonly now: () => number,
  ) {
    for (const [name, state] of streams)
      this.streams.set(name, new StreamFiles(join(directory, OUTBOX_FOLDER, name), state));
  }

  /** Checks every stream before it changes any. */
  async recover(): Promise<void> {
    await this.sinkReports();
    for (const stream of this.streams.values()) await stream.check();
    for (const stream of this.streams.values()) await stream.discardUncommitted();
  }

  /** Puts all results on disk, has `write` record them in a checkpoint, and then lets them be read. */
  async checkpoint(write: (streams: Snapshot['streams']) => Promise<void>): Promise<void> {
    this.isDirty = false;
    const states: Snapshot['streams'] = [];
    for (const [name, stream] of [...this.streams]) states.push([name, await stream.prepare()]);
    await write(states);
    for (const [name, state] of states) await this.stream(name).confirm(state);
  }

  async addResults(outputs: readonly Output[]): Promise<void> {
    this.isDirty = true;
    for (const name of new Set(outputs.map(({ stream }) => stream))) {
      await this.stream(name).append(
        outputs.flatMap(({ stream, result }) => (stream === name ? [result] : [])),
        this.now(),
      );
    }
  }

  async bounds(stream: string): Promise<StreamBounds> {
    return this.stream(stream).bounds;
  }

  async hasPending(stream: string): Promise<boolean> {
    return this.stream(stream).hasPending;
  }

  results(stream: string, sequence: number): AsyncIterable<StoredResult> {
    return this.stream(stream).results(sequence);
  }

  backlog(stream: string, sequence: number): Promise<Backlog | undefined> {
    return this.stream(stream).backlog(sequence);
  }

  async tail(stream: string, sizeBytes: number): Promise<number> {
    return this.stream(stream).tail(sizeBytes);
  }

  async trim(stream: string, sequence: number): Promise<void> {
    if (this.stream(stream).trim(sequence)) this.isDirty = true;
  }

  sinkReports(): Promise<Map<string, string>> {
    const path = join(this.directory, REPORTS_FILE);
    this.reports ??= unlessMissing(readFile(path, 'utf8')).then((text = '') => {
      const [version, ...lines] = text.split('\n');
      // The file is not synced, so a crash may leave anything in it.
      if (!/^[1-9]\d*$/.test(version)) return new Map();
      checkVersion(path, Number(version), REPORTS_VERSION);
      const matches = lines.map((line) => /^(\S+) (\{.*\})$/s.exec(line));
      return new Map(matches.flatMap((match) => (match ? [[match[1], match[2]]] : [])));
    });
    return this.reports;
  }

  /** The file is its version, then a line for each sink. Not synced: only the console relies on it, to avoid repeats. */
  async reportSink(sink: string, report: string): Promise<void> {
    const reports = (await this.sinkReports()).set(sink, report);
    const path = join(this.directory, REPORTS_FILE);
    const save = async (): Promise<void> => {
      await writeFile(`${path}.tmp`, [REPORTS_VERSION, ...[...reports].map((entry) => entry.join(' '))].join('\n'));
      await rename(`${path}.tmp`, path);
    };
    this.reportsSaved = this.reportsSaved.then(save, save);
    await this.reportsSaved;
  }

  private stream(name: string): StreamFiles {
    const stream = this.streams.get(name) ?? new StreamFiles(join(this.directory, OUTBOX_FOLDER, name));
    this.streams.set(name, stream);
    return stream;
  }
}
