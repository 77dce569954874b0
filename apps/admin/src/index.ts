import { checkMember, checkpointsOf, type Member } from '@tidemark/cluster';
import { Intake, pipelineStatus, type Sample, type ServedPipeline, statusSamples } from '@tidemark/runtime';

export { TaskService } from './task-service.ts';

/** What the HTTP routes need of a pipeline in a cluster. */
export function serve(member: Member): ServedPipeline & { checkReady(): Promise<void> } {
  const { plan, store, log } = member;
  const intake = new Intake(plan, store, Date.now, undefined, (message) => log.warn(message));
  return { plan, store, intake, checkpoints: checkpointsOf(member), checkReady: () => checkMember(member) };
}

export async function pipelineSamples({ plan, store }: ServedPipeline): Promise<Sample[]> {
  return statusSamples(await pipelineStatus(plan, store, Date.now()));
}
