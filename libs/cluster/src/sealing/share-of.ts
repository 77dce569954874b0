/** How many of `count` things fall to `owner`, when they are dealt evenly among the `owners` in their order. */
export function shareOf(owner: string, owners: readonly string[], count: number): number {
  return Math.floor(count / owners.length) + Number(owners.indexOf(owner) < count % owners.length);
}
