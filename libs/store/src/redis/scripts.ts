import append from './lua/append.lua';
import claim from './lua/claim.lua';
import commit from './lua/commit.lua';
import compact from './lua/compact.lua';
import create from './lua/create.lua';
import dump from './lua/dump.lua';
import free from './lua/free.lua';
import guarded from './lua/guarded.lua';
import heartbeat from './lua/heartbeat.lua';
import lease from './lua/lease.lua';
import prelude from './lua/prelude.lua';
import publish from './lua/publish.lua';
import readPane from './lua/read-pane.lua';
import record from './lua/record.lua';
import revise from './lua/revise.lua';
import stream from './lua/stream.lua';

/** Refused whole when Redis is out of memory. */
const admitting = (body: string): string => `#!lua\n${prelude}${body}`;
/** Runs even then, since working off the backlog is what frees memory. */
const draining = (body: string): string => `#!lua flags=allow-oom\n${prelude}${body}`;

export const SCRIPTS = {
  create: `#!lua\n${create}`,
  append: admitting(append),
  claim: admitting(claim),
  mark: draining(append),
  commit: draining(commit),
  compact: draining(compact),
  dump: draining(dump),
  free: draining(free),
  guarded: draining(guarded),
  heartbeat: draining(heartbeat),
  lease: draining(lease),
  publish: draining(publish),
  readPane: draining(readPane),
  record: draining(record),
  revise: draining(revise),
  stream: draining(stream),
};

export type ScriptName = keyof typeof SCRIPTS;
