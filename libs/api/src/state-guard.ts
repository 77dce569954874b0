import { setTimeout as sleep } from 'node:timers/promises';
import { StateLostError } from '@tidemark/store';
import type { FastifyRequest } from 'fastify';
import { type Host, type HostedPipeline, pipelineNamed } from './host.ts';

const RECHECK_MS = 1000;
const ANSWER_MS = 200;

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

/** Knows whether the state is lost, for pages that come from a sink. A store that is slow or silent does not hold them up. */
export class LossWatch {
  private isLost = false;
  private checking?: Promise<unknown>;
  private checkedAtMs = Number.NEGATIVE_INFINITY;

  /** `pipeline` throws the reason if the store has not been reached yet. */
  constructor(private readonly pipeline: () => HostedPipeline) {}

  async hasLostState(): Promise<boolean> {
    if (!this.checking && performance.now() - this.checkedAtMs >= RECHECK_MS) {
      this.checking = this.check();
      await Promise.race([this.checking, sleep(ANSWER_MS, undefined, { ref: false })]);
    }
    return this.isLost;
  }

  private async check(): Promise<void> {
    this.isLost = await Promise.resolve()
      .then(() => checkNotLost(this.pipeline()))
      .then(
        () => false,
        (error) => error instanceof StateLostError,
      );
    this.checkedAtMs = performance.now();
    this.checking = undefined;
  }
}
