import { messageOf, printable, RunError, UsageError, withoutSecrets } from '@tidemark/common';
import type { PipelineStatus } from '@tidemark/inspection';

const READ_TIMEOUT_MS = 10_000;
/** Longer than the service waits for its sealer, so that the service's own reason arrives. */
const CHECKPOINT_TIMEOUT_MS = 150_000;

async function call<Reply>(url: string, method: string, path: string, timeoutMs: number): Promise<Reply> {
  if (!/^https?:\/\/[^@]+$/.test(url) || !URL.canParse(url))
    throw new UsageError('--url is not an HTTP URL.', 'Write it like http://127.0.0.1:8640.');
  const token = process.env.TIDEMARK_ADMIN_TOKEN?.trim();
  const headers = token ? { authorization: `Bearer ${token}` } : undefined;
  const address = `${url.replace(/\/+$/, '')}/v1/pipelines${path}`;
  const remedy = 'Give the address of `tidemark run` or `tidemark admin` with --url.';
  const response = await fetch(address, { method, headers, signal: AbortSignal.timeout(timeoutMs) }).catch((error) => {
    throw new RunError(`cannot reach ${withoutSecrets(url)}: ${messageOf(error.cause ?? error.name)}`, remedy);
  });
  const body = (await response.json().catch(() => undefined)) as (Reply & { error?: string }) | undefined;
  if (response.ok && body) return body;
  if (response.ok) throw new RunError(`the reply of ${withoutSecrets(url)} is not JSON.`, remedy);
  throw new RunError(
    printable(body?.error ?? `the reply was ${response.status}.`),
    response.status === 401 ? 'Set TIDEMARK_ADMIN_TOKEN.' : undefined,
  );
}

/** Of the named pipeline, or else of all. */
export async function fetchStatuses(url: string, name: string | undefined): Promise<PipelineStatus[]> {
  if (name !== undefined)
    return [await call<PipelineStatus>(url, 'GET', `/${encodeURIComponent(name)}`, READ_TIMEOUT_MS)];
  return (await call<{ pipelines: PipelineStatus[] }>(url, 'GET', '', READ_TIMEOUT_MS)).pipelines;
}

export function postCheckpoint(url: string, name: string): Promise<{ id: string; taken_at: string }> {
  return call(url, 'POST', `/${encodeURIComponent(name)}/checkpoints`, CHECKPOINT_TIMEOUT_MS);
}
