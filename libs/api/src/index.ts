export { type Audience, checkExposure, TOKEN_VARIABLES, type Tokens } from './access.ts';
export type { Reading } from './history.ts';
export type { Host } from './host.ts';
export type { ColumnOutline, Outline, QueryOutline, StreamOutline } from './outline.ts';
export { type Server, type ServerOptions, startServer } from './server.ts';
