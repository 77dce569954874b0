import { readdir, readFile, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { makeDirectory, renameDurably, replaceFile, syncDirectory, syncFile, unlessMissing } from './durable.ts';
import { ConflictError, type Folder, type Versioned } from './folder.ts';
import { withLock } from './lock.ts';

const LOCK_FILE = '_lock';

/** A file's version is its text. */
export class LocalFolder implements Folder {
  constructor(readonly location: string) {}

  async read(name: string): Promise<Versioned | undefined> {
    const text = await unlessMissing(readFile(join(this.location, name), 'utf8'));
    return text === undefined ? undefined : { text, version: text };
  }

  async swap(name: string, text: string, expected: string | undefined): Promise<string> {
    const path = await this.draftPath(name);
    await withLock(join(dirname(path), LOCK_FILE), async () => {
      if ((await this.read(name))?.version !== expected) throw new ConflictError(path);
      await replaceFile(path, [text]);
    });
    return text;
  }

  async draftPath(name: string): Promise<string> {
    await makeDirectory(dirname(join(this.location, name)));
    return join(this.location, name);
  }

  async keep(name: string): Promise<void> {
    await syncFile(join(this.location, name));
    await syncDirectory(dirname(join(this.location, name)));
  }

  async move(from: string, to: string): Promise<void> {
    await unlessMissing(renameDurably(join(this.location, from), await this.draftPath(to)));
  }

  remove(name: string): Promise<void> {
    return rm(join(this.location, name), { force: true });
  }

  async list(subfolder: string): Promise<string[]> {
    const entries = (await unlessMissing(readdir(join(this.location, subfolder), { withFileTypes: true }))) ?? [];
    const names: string[] = [];
    for (const entry of entries.filter(({ name }) => name !== LOCK_FILE)) {
      const name = subfolder ? `${subfolder}/${entry.name}` : entry.name;
      for (const file of entry.isDirectory() ? await this.list(name) : [name]) names.push(file);
    }
    return names.sort();
  }

  async readablePath(name: string): Promise<string> {
    return join(this.location, name);
  }

  async close(): Promise<void> {}
}
