export { Alarm, Loop, Turns, untilAborted } from './loops.ts';
export { RequestThread } from './request-thread.ts';
export { rest } from './rest.ts';
