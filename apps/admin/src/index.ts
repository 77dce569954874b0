import { checkMember, checkpointsOf, GatewayIntake, type Member } from '@tidemark/cluster';
import type { Sample } from '@tidemark/common';
import { pipelineStatus, statusSamples } from '@tidemark/inspection';
import type { ServedPipeline } from '@tidemark/run';

export { TaskService } from './task-service.ts';

/** What the HTTP routes need of a pipeline in a cluster. */
export function serve(member: Member): ServedPipeline & { intake: GatewayIntake; checkReady(): Promise<void> } {
  const { plan, store } = member;
  const intake = new GatewayIntake(member);
  return { plan, store, intake, checkpoints: checkpointsOf(member), checkReady: () => checkMember(member) };
}

export async function pipelineSamples({ plan, store }: ServedPipeline): Promise<Sample[]> {
  return statusSamples(await pipelineStatus(plan, store, Date.now()));
}
