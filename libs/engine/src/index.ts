export * from './arrival-order.ts';
export * from './coordinator.ts';
export * from './dead-letters.ts';
export { addCoverage, findCovered, hasRequests, isWithin, type JoinedEvent, listEvents } from './joined-places.ts';
export { checkGroupCount, checkKeptBytes, checkTotalCount, GroupLimitError, LimitError } from './limits.ts';
export * from './log-entry.ts';
export * from './markers.ts';
export {
  type AggregateThreads,
  type ShardReply,
  type ShardRequest,
  ShardServer,
} from './operators/aggregate/shards.ts';
export { blocklistKeyColumnsOf } from './operators/blocklist/blocked-keys.ts';
export { dealOut, relaySealed, relayWatermark } from './operators/exchange.ts';
export * from './partition-processor.ts';
export * from './partitioning.ts';
export * from './provenance.ts';
export * from './results.ts';
export type { Lookups } from './rows/lookup-join.ts';
export * from './sealing/finisher.ts';
export * from './sealing/leaders.ts';
export * from './sealing/live-rows.ts';
export * from './sealing/publication.ts';
export * from './sealing/row-families.ts';
export * from './sealing/session-table.ts';
export * from './sealing/sliding-windows.ts';
export type { SketchChange } from './state/aggregates/distinct-sketches.ts';
export { type ChangelogRecord, type Changelogs, type ChangelogWrite, loadRecord } from './state/changelog.ts';
export * from './state/group-codec.ts';
export * from './state/group-table.ts';
export { type PagePlace, SpilledMap } from './state/keys/spilled-map.ts';
export { findLayoutMismatch, type PartialLayout } from './state/partial-layout.ts';
export { decodePartial, encodePartial, paneFormOf } from './state/partials.ts';
export * from './state/row-codec.ts';
export * from './state/spill.ts';
export * from './state-change.ts';
export * from './time/graph-time.ts';
export * from './time/panes.ts';
export * from './time/windows.ts';
