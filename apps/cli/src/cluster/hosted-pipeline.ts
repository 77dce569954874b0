import { serve } from '@tidemark/admin';
import { checkFitsState, checkMember, failureLogger, joinPipeline, type Member, type Service } from '@tidemark/cluster';
import type { Sample } from '@tidemark/common';
import { type Log, messageOf, RunError, UsageError } from '@tidemark/common';
import { rest } from '@tidemark/concurrency';
import type { ServedPipeline } from '@tidemark/run';
import type { PipelinePlan } from '@tidemark/sql';
import type { RedisConnection } from '@tidemark/store/redis';
import type { ClusterFlags, Role } from '../options/shared-options.ts';
import { joinOptionsOf } from './connect.ts';
import { type RoleContext, startRole } from './roles.ts';

const JOIN_RETRY_MS = 500;

function rethrowRefusal(error: unknown): void {
  if (error instanceof UsageError) throw error;
}

/** One pipeline in a service. Until Redis can be reached and holds its state, it keeps trying and says why not. */
export class HostedPipeline {
  private joined?: { member: Member; served: ServedPipeline; service?: Service };
  private obstacle = new RunError('the service is starting.');

  constructor(
    readonly plan: PipelinePlan,
    /** The other pipelines of the service. */
    private readonly companions: readonly PipelinePlan[],
    private readonly log: Log,
  ) {}

  /** Rejects only for a fault that waiting cannot cure. */
  async start(
    role: Role,
    flags: ClusterFlags & { rollBack?: boolean },
    connect: () => Promise<RedisConnection>,
    context: RoleContext,
    signal: AbortSignal,
  ): Promise<void> {
    const { plan, log } = this;
    const onFailure = failureLogger(log);
    const mayImpose = role === 'admin' ? 'none' : flags.rollBack ? 'any' : 'new';
    const options = { ...joinOptionsOf(flags), role, mayImpose, log, onFailure } as const;
    if ((options.checkpointLocation ?? plan.pipeline.checkpoints.path) === undefined) {
      log.warn(
        'Checkpoints go to this machine alone, so a service elsewhere could take an emptied Redis for a new pipeline. Set `checkpoints.path` or --checkpoint-dir.',
      );
    }
    const startTasks =
      role === 'admin' && plan.pipeline.tasks
        ? await (await import('../tasks/wiring.ts')).prepareTasks(plan, flags, log)
        : undefined;
    while (!signal.aborted && !this.joined) {
      try {
        const connection = await connect();
        // A service that one refusal ends must not first have fenced the old pods out of another pipeline.
        for (const other of role === 'admin' ? [] : this.companions)
          await checkFitsState(other, connection, options).catch(rethrowRefusal);
        const member = await joinPipeline(plan, connection, options);
        const taskService = startTasks?.();
        const served = { ...serve(member), tasks: taskService?.tasks };
        this.joined = {
          member,
          served,
          service: taskService ?? (await startRole(role, member, served.pushIngestors, context)),
        };
        log.info(`Joined the pipeline as ${member.owner}.`);
      } catch (error) {
        rethrowRefusal(error);
        this.obstacle = error instanceof RunError ? error : new RunError(messageOf(error));
        onFailure(error);
        await rest(JOIN_RETRY_MS, signal);
      }
    }
  }

  get served(): ServedPipeline {
    return this.current().served;
  }

  checkReady(): Promise<void> {
    return checkMember(this.current().member);
  }

  samples(): Sample[] {
    return this.joined?.service?.samples() ?? [];
  }

  async stop(): Promise<void> {
    await this.joined?.service?.stop();
  }

  private current(): NonNullable<HostedPipeline['joined']> {
    if (!this.joined) throw this.obstacle;
    return this.joined;
  }
}
