import type { Task, TaskListing, Tasks, TaskWithResults } from '@tidemark/run';
import { exactJson } from './exact-json.ts';
import { type Kind, kindNamed, kindsJson } from './kinds/kind.ts';
import { readParameters } from './kinds/parameters.ts';
import type { TaskTable } from './table/task-table.ts';

/** Where the API and the command line hand in tasks and ask after them. */
export class TaskDesk implements Tasks {
  constructor(
    private readonly kinds: readonly Kind[],
    private readonly table: TaskTable,
    private readonly onSubmitted: () => void = () => {},
  ) {}

  kindsJson(): string {
    return kindsJson(this.kinds);
  }

  async submit(kind: string, parameters: unknown): Promise<Task> {
    const values = readParameters(kind, kindNamed(this.kinds, kind).parameters, parameters);
    const task = await this.table.insert(kind, exactJson(values));
    this.onSubmitted();
    return task;
  }

  list(listing: TaskListing): Promise<Task[]> {
    return this.table.list(listing);
  }

  find(id: number): Promise<TaskWithResults | undefined> {
    return this.table.find(id);
  }

  cancel(id: number): Promise<Task | undefined> {
    return this.table.cancel(id);
  }

  delete(id: number): Promise<Task | undefined> {
    return this.table.delete(id);
  }

  deleteFinished(before: Date): Promise<number> {
    return this.table.deleteFinished(before);
  }
}
