import { StateLostError } from '@tidemark/store';
import type { FastifyRequest } from 'fastify';
import { type Host, type HostedPipeline, pipelineNamed } from './host.ts';

/** Throws if the store answers but has lost data. A service with an outdated file can still read what is there. */
export async function checkNotLost(pipeline: HostedPipeline): Promise<void> {
  await pipeline.checkReady?.().catch((error) => {
    if (error instanceof StateLostError) throw error;
  });
}

/** A hook that checks the request's pipeline, or all of them if it names none. */
export function guardState(host: Host): (request: FastifyRequest) => Promise<void> {
  return async ({ params }) => {
    const { name } = params as { name?: string };
    const names = name === undefined ? [...host.pipelines.keys()] : [name];
    await Promise.all(names.map(async (one) => checkNotLost(pipelineNamed(host, one))));
  };
}
