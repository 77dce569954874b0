import { formatDuration } from '@tidemark/common';
import { type Block, type EventSchema, readBlocks } from '@tidemark/formats';
import type { SocketSourceConfig } from '@tidemark/pipeline';
import { Outage } from '../outage.ts';
import type { Batch, Input, Source, SourceOptions } from '../source.ts';
import { Connection } from './connection.ts';

const NO_POSITION = new Map<string, string>();
/** `nc -lk` never closes, so a run that is to end by itself takes this much silence for the end. */
const QUIET_MS = 5000;
const CUT_OFF = 'the connection ended before the end of this line had arrived';

/** A TCP server that sends events to whoever connects. Each connection is an input, with a CSV header of its own. */
export class SocketSource implements Source {
  private readonly address: string;
  private outage?: Outage;

  constructor(
    private readonly config: SocketSourceConfig,
    private readonly options: SourceOptions,
    private readonly quietMs = QUIET_MS,
  ) {
    const { host, port } = config;
    this.address = host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
  }

  get isDown(): boolean {
    return this.outage?.isOngoing ?? false;
  }

  async *batches(_: ReadonlyMap<string, string>, signal: AbortSignal): AsyncGenerator<Batch> {
    const { host, port } = this.config;
    const { follow } = this.options;
    const remedy = `Start the sender first, such as \`nc -lk ${port}\`, or correct \`host\` and \`port\`.`;
    const outage = new Outage(this.address, remedy, this.options);
    this.outage = outage;
    yield { extent: NO_POSITION, inputs: [] };
    while (!signal.aborted) {
      const connection = await outage.awaiting(Connection.open(host, port, signal)).catch(async (error) => {
        if (!signal.aborted) await outage.failed(error, signal);
        return undefined;
      });
      if (!connection) continue;
      try {
        outage.reached();
        yield { extent: NO_POSITION, inputs: [this.inputOf(connection)], isEndless: follow, isUnrepeatable: true };
      } finally {
        connection.close();
      }
      this.reportEnding(connection);
      if (!follow) return;
      // Until the next connection, the sender is unheard and not quiet.
      yield { extent: NO_POSITION, inputs: [] };
      if (connection.receivedBytes > 0) outage.worked();
      await outage.pause(signal);
    }
  }

  private inputOf(connection: Connection): Input {
    return {
      origin: this.address,
      format: this.config.format,
      linesRead: 0,
      blocks: (schema) => this.blocksOf(connection, schema),
      positionAt: () => NO_POSITION,
    };
  }

  private async *blocksOf(connection: Connection, { columns }: EventSchema): AsyncGenerator<Block> {
    const chunks = connection.chunks(this.options.follow ? undefined : this.quietMs);
    for await (const block of readBlocks(chunks, this.config.format, columns))
      yield block.isUnterminated && connection.ending?.kind !== 'closed' ? { ...block, fault: CUT_OFF } : block;
  }

  private reportEnding({ ending, receivedBytes }: Connection): void {
    const { follow, warn } = this.options;
    const next = follow ? '; connecting again.' : '.';
    if (ending?.kind === 'broken') warn(`the connection to ${this.address} broke (${ending.reason})${next}`);
    if (ending?.kind === 'closed' && follow && receivedBytes > 0) warn(`${this.address} closed the connection${next}`);
    if (ending?.kind === 'quiet')
      warn(`${this.address} sent nothing for ${formatDuration(this.quietMs)}, which is taken for the end.`);
  }
}
