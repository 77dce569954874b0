import { messageOf, TidemarkError, withoutSecrets } from '@tidemark/common';
import { RefusedRequest } from '@tidemark/ingest';

export class HttpError extends TidemarkError {
  constructor(
    readonly status: number,
    what: string,
    remedy?: string,
  ) {
    super(what, remedy);
  }
}

const REFUSAL_STATUSES = { unreadable: 400, 'too-large': 413, 'key-reused': 422, backlog: 429 };

/** Undefined for a fault of ours. Whatever else keeps a request from the store is taken to be temporary. */
export function replyFor(error: unknown): { status: number; error: string } | undefined {
  const text = withoutSecrets(messageOf(error)).replaceAll('\n', ' ');
  if (error instanceof HttpError) return { status: error.status, error: text };
  if (error instanceof RefusedRequest) return { status: REFUSAL_STATUSES[error.reason], error: text };
  if (error instanceof TidemarkError) return { status: 503, error: text };
  const status = error instanceof Error && 'statusCode' in error ? Number(error.statusCode) : 500;
  if (status === 413)
    return { status, error: 'the body is larger than `ingest.max_body`. Send fewer events in each request.' };
  return status < 500 ? { status, error: text } : undefined;
}
