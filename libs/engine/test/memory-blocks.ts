/** A host's changelogs and blocks, in memory. */
export class MemoryBlocks {
  changelogs = new Map();
  readCount = 0;

  createSpill(budgetBytes) {
    const write = (parts) => {
      const bytes = Buffer.concat(parts);
      const read = (from, to) => {
        this.readCount++;
        return new Uint8Array(bytes.subarray(from, to));
      };
      return { length: bytes.length, read };
    };
    return { budgetBytes, write, free: () => {} };
  }

  commit(writes) {
    for (const { name, record, isWhole } of writes) {
      if (record) this.changelogs.set(name, [...((!isWhole && this.changelogs.get(name)) || []), record]);
      else this.changelogs.delete(name);
    }
  }

  get sizeBytes() {
    return [...this.changelogs.values()].flat().reduce((size, { length }) => size + length, 0);
  }
}
