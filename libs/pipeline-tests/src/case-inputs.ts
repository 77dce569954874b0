import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { printable, UsageError } from '@tidemark/common';
import { isSkippedName, type StreamConfig, suggest } from '@tidemark/pipeline';

function readFrom(stream: StreamConfig, path: string): StreamConfig {
  const { source } = stream;
  const maxFilesPerBatch = source.type === 'files' ? source.maxFilesPerBatch : 1;
  return { ...stream, source: { type: 'files', format: source.format, path: resolve(path), maxFilesPerBatch } };
}

/** The streams, each with its folder `input/STREAM` in place of its source. An only stream may have `input` itself. */
export async function withCaseInputs(streams: readonly StreamConfig[], folder: string): Promise<StreamConfig[]> {
  const input = join(folder, 'input');
  const names = streams.map(({ name }) => name);
  const entries = (await readdir(input)).filter((name) => names.includes(name) || !isSkippedName(name)).sort();
  if (streams.length === 1 && entries.join('/') !== names[0]) return [readFrom(streams[0], input)];
  const stray = entries.find((name) => !names.includes(name));
  if (stray !== undefined)
    throw new UsageError(
      `${printable(join(input, stray))} is not the folder of any stream.`,
      `Put each stream's files in input/STREAM/. ${suggest(stray, names)}`,
    );
  const missing = names.find((name) => !existsSync(join(input, name)));
  if (missing !== undefined)
    throw new UsageError(
      `${printable(folder)} has no input for stream "${missing}".`,
      `Put its files in input/${missing}/. For a stream with no events, leave only a .gitkeep there.`,
    );
  return streams.map((stream) => readFrom(stream, join(input, stream.name)));
}
