export { Alarm, Loop, Turns, untilAborted } from './loops.ts';
export { rest } from './rest.ts';
