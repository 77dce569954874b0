import append from './lua/append.lua';
import claim from './lua/claim.lua';
import commit from './lua/commit.lua';
import compact from './lua/compact.lua';
import create from './lua/create.lua';
import dump from './lua/dump.lua';
import entries from './lua/entries.lua';
import free from './lua/free.lua';
import guarded from './lua/guarded.lua';
import heartbeat from './lua/heartbeat.lua';
import helpers from './lua/helpers.lua';
import lease from './lua/lease.lua';
import mail from './lua/mail.lua';
import measure from './lua/measure.lua';
import prelude from './lua/prelude.lua';
import publish from './lua/publish.lua';
import readPane from './lua/read-pane.lua';
import record from './lua/record.lua';
import revise from './lua/revise.lua';
import share from './lua/share.lua';
import topic from './lua/topic.lua';
import touch from './lua/touch.lua';
import hold from './recovery/lua/hold.lua';
import permit from './recovery/lua/permit.lua';
import recoveryPrelude from './recovery/lua/prelude.lua';
import survey from './recovery/lua/survey.lua';
import swap from './recovery/lua/swap.lua';
import thaw from './recovery/lua/thaw.lua';

/** Refused whole when Redis is out of memory. */
const admitting = (body: string): string => `#!lua\n${helpers}${body}`;
/** Runs even then, since working off the backlog is what frees memory. */
const draining = (body: string): string => `#!lua flags=allow-oom\n${helpers}${body}`;

export const SCRIPTS = {
  create: admitting(create),
  append: admitting(prelude + entries + append),
  claim: admitting(prelude + claim),
  mark: draining(prelude + entries + append),
  commit: draining(prelude + entries + commit),
  compact: draining(prelude + compact),
  dump: draining(prelude + dump),
  free: draining(prelude + free),
  guarded: draining(prelude + guarded),
  heartbeat: draining(prelude + heartbeat),
  lease: draining(prelude + lease),
  mail: draining(prelude + mail),
  measure: draining(prelude + measure),
  publish: draining(prelude + entries + publish),
  readPane: draining(prelude + readPane),
  record: draining(prelude + record),
  revise: draining(prelude + revise),
  share: draining(prelude + share),
  topic: draining(prelude + topic),
  touch: draining(prelude + touch),
  permit: draining(permit),
  survey: draining(survey),
  hold: draining(recoveryPrelude + hold),
  swap: draining(recoveryPrelude + swap),
  thaw: draining(recoveryPrelude + thaw),
};

export type ScriptName = keyof typeof SCRIPTS;
