import { setPaused } from '@tidemark/catalog';
import { pipelineStatus, readWatermarkReport } from '@tidemark/inspection';
import type { CheckpointInfo } from '@tidemark/run';
import type { FastifyInstance } from 'fastify';
import { type Host, pipelineNamed } from '../host.ts';
import { admin, flag, listOf, object, pipeline, text, time, watermarks } from './schemas.ts';

export interface OfPipeline {
  Params: { name: string };
}

const checkpoint = object({ id: text, taken_at: time });
const shown = ({ id, takenAtMs }: CheckpointInfo): object => ({ id, taken_at: new Date(takenAtMs).toISOString() });

export function addPipelineRoutes(server: FastifyInstance, host: Host): void {
  const readStatus = (name: string): Promise<object> => {
    const { plan, store } = pipelineNamed(host, name);
    return pipelineStatus(plan, store, Date.now());
  };
  server.get(
    '/v1/pipelines',
    admin('Every pipeline, with its status', object({ pipelines: listOf(pipeline) }), {}),
    async () => ({
      pipelines: await Promise.all([...host.pipelines.keys()].map(readStatus)),
    }),
  );
  server.get<OfPipeline>(
    '/v1/pipelines/:name',
    admin('Totals, lag, owners, open windows and sinks', pipeline),
    async ({ params }) => readStatus(params.name),
  );
  server.get<OfPipeline>(
    '/v1/pipelines/:name/watermarks',
    admin('Watermarks by stream, split, partition and operator, and what holds results back', watermarks),
    async ({ params }) => {
      const { plan, store } = pipelineNamed(host, params.name);
      return readWatermarkReport(plan, store, Date.now());
    },
  );

  for (const [action, summary] of Object.entries({
    pause: 'Stop reading the source and working off the log',
    resume: 'Go on after a pause',
  })) {
    server.post<OfPipeline>(
      `/v1/pipelines/:name/${action}`,
      admin(summary, object({ paused: flag })),
      async ({ params }) => {
        await setPaused(pipelineNamed(host, params.name).store, action === 'pause');
        return { paused: action === 'pause' };
      },
    );
  }
}

export function addCheckpointRoutes(server: FastifyInstance, host: Host): void {
  server.get<OfPipeline>(
    '/v1/pipelines/:name/checkpoints',
    admin('Checkpoints, newest first', object({ checkpoints: listOf(checkpoint) })),
    async ({ params }) => ({
      checkpoints: (await pipelineNamed(host, params.name).checkpoints.list()).map(shown),
    }),
  );
  server.post<OfPipeline>(
    '/v1/pipelines/:name/checkpoints',
    admin('Take a checkpoint now', checkpoint),
    async ({ params }) => shown(await pipelineNamed(host, params.name).checkpoints.take()),
  );
}
