import { PushIngestor, type Receipt, RefusedRequest, type Submission } from '@tidemark/ingest';
import type { StreamPlan } from '@tidemark/sql';
import { UnavailableError } from '@tidemark/store';
import type { Member } from './member.ts';

/** Long enough for a Redis Cluster to promote a replica, and shorter than most senders wait. */
const ANSWER_TIMEOUT_MS = 8000;

/** Takes pushed events into Redis, and answers every request even if a server has fallen silent. */
export class GatewayIngestor extends PushIngestor {
  /** When it last turned away events that their sender is to send again. */
  refusedAtMs = 0;
  private readonly label: string;

  constructor({ plan, store, connection, log }: Member, stream: StreamPlan) {
    super(plan, stream, store, Date.now, undefined, (message) => log.warn(message));
    this.label = connection.label;
  }

  override async submit(submission: Submission): Promise<Receipt> {
    // The dead letters of a replay are sent many at once, and may rightly wait long for their turn.
    if (submission.replayOf) return super.submit(submission);
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<never>((_, reject) => {
      const giveUp = (): void => reject(new UnavailableError(`${this.label} has not answered in time.`));
      timer = setTimeout(giveUp, ANSWER_TIMEOUT_MS);
    });
    try {
      return await Promise.race([super.submit(submission), silence]);
    } catch (error) {
      if (!(error instanceof RefusedRequest) || error.reason === 'backlog') this.refusedAtMs = Date.now();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}

export function openGatewayIngestors(member: Member): Map<string, GatewayIngestor> {
  return new Map(member.plan.streams.map((stream) => [stream.name, new GatewayIngestor(member, stream)]));
}
