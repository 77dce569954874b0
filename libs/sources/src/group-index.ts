/** Items by a key that several may share. */
export class GroupIndex<Item, Key> {
  /** Most groups have one item, and a set for each would take several times the memory. */
  private readonly singles = new Map<Key, Item>();
  private readonly groups = new Map<Key, Set<Item>>();

  constructor(private readonly keyOf: (item: Item) => Key) {}

  count(key: Key): number {
    return this.groups.get(key)?.size ?? Number(this.singles.has(key));
  }

  get(key: Key): Item[] {
    const single = this.singles.get(key);
    return single === undefined ? [...(this.groups.get(key) ?? [])] : [single];
  }

  add(item: Item): void {
    const key = this.keyOf(item);
    if (this.count(key) === 0) this.singles.set(key, item);
    else {
      this.groups.set(key, (this.groups.get(key) ?? new Set(this.get(key))).add(item));
      this.singles.delete(key);
    }
  }

  delete(item: Item): void {
    const key = this.keyOf(item);
    const group = this.groups.get(key);
    if (this.singles.get(key) === item) this.singles.delete(key);
    else if (group?.delete(item) && group.size === 0) this.groups.delete(key);
  }
}
