import { checkMember, checkpointsOf, GatewayIngestor, type Member } from '@tidemark/cluster';
import type { Sample } from '@tidemark/common';
import { pipelineStatus, statusSamples } from '@tidemark/inspection';
import type { ServedPipeline } from '@tidemark/run';

export { TaskService } from './task-service.ts';

/** What the HTTP routes need of a pipeline in a cluster. */
export function serve(member: Member): ServedPipeline & { pushIngestor: GatewayIngestor; checkReady(): Promise<void> } {
  const { plan, store } = member;
  const pushIngestor = new GatewayIngestor(member);
  return { plan, store, pushIngestor, checkpoints: checkpointsOf(member), checkReady: () => checkMember(member) };
}

export async function pipelineSamples({ plan, store }: ServedPipeline): Promise<Sample[]> {
  return statusSamples(await pipelineStatus(plan, store, Date.now()));
}
