// One JVM for all of Flink's queries, so that it starts once and keeps the code that it has compiled.

import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { FLINK_PYTHON, flinkEnvironment } from '../engines/flink.ts';
import { inRepository } from '../measure.ts';
import { describeFlinkJob } from './flink-job.ts';
import type { Job, JobRun, Runner } from './runner.ts';

/** The joins without a bound in time keep every bid on the heap. */
const HEAP_GIGABYTES = 6;
const FIND_JARS = "import pathlib, pyflink; print(*pathlib.Path(pyflink.__file__).parent.glob('lib/*.jar'), sep=':')";
/** Debian's Java runtime has the compiler's module, but no `javac`. */
const COMPILER = ['--module', 'jdk.compiler/com.sun.tools.javac.Main'];

/** Leaves the connectors of java/ in a folder for the class path. */
function compileConnectors(classes: string): void {
  cpSync(inRepository('tools/bench/java'), classes, { recursive: true });
  const jars = execFileSync(FLINK_PYTHON, ['-c', FIND_JARS], { encoding: 'utf8' }).trim();
  const sources = readdirSync(classes).filter((name) => name.endsWith('.java'));
  try {
    execFileSync('java', [...COMPILER, '-proc:none', '-cp', jars, ...sources], { cwd: classes, stdio: 'inherit' });
  } catch (cause) {
    throw new Error("Flink's connectors for Nexmark did not compile. If Java lacks jdk.compiler, install a JDK.", {
      cause,
    });
  }
}

export async function startFlink(scratch: string): Promise<Runner & { startSeconds: number }> {
  const classes = join(scratch, 'classes');
  compileConnectors(classes);
  const spawnedMs = performance.now();
  const environment = flinkEnvironment(HEAP_GIGABYTES, scratch);
  const child = spawn(FLINK_PYTHON, [inRepository('tools/bench/python/flink_session.py')], {
    env: {
      ...process.env,
      ...environment,
      // A heap that shrank after each job would have to grow again, by full collections, in the next.
      JVM_ARGS: `${environment.JVM_ARGS} -Xms${HEAP_GIGABYTES}g`,
      // The one variable from which PyFlink adds to the JVM's class path.
      HADOOP_CLASSPATH: classes,
      PYTHONDONTWRITEBYTECODE: '1',
    },
    stdio: ['pipe', 'ignore', 'inherit', 'pipe'],
  });
  const closed = once(child, 'close');
  // A write to a dead process shows as the end of its replies.
  child.stdin?.on('error', () => {});
  const replies = createInterface(child.stdio[3] as Readable)[Symbol.asyncIterator]();

  async function awaitReply(): Promise<void> {
    const reply = await replies.next();
    if (reply.done) throw new Error('Flink has exited.');
    const { error }: { error?: string } = JSON.parse(reply.value);
    if (error) throw new Error(`Flink failed: ${error}`);
  }

  async function run(job: Job): Promise<JobRun> {
    const startedAtMs = Date.now();
    child.stdin?.write(`${JSON.stringify(describeFlinkJob(job))}\n`);
    await awaitReply();
    return { startedAtMs };
  }

  await awaitReply();
  return {
    name: 'flink',
    startSeconds: (performance.now() - spawnedMs) / 1000,
    warmUp: run,
    run,
    async stop() {
      child.stdin?.end();
      await closed;
    },
  };
}
