import { JOINS } from './joins.ts';
import type { Query } from './query.ts';
import { STATELESS } from './stateless.ts';
import { UPDATING } from './updating.ts';
import { WINDOWS } from './windows.ts';

export const QUERIES: Query[] = [...STATELESS, ...WINDOWS, ...JOINS, ...UPDATING].sort((a, b) =>
  a.name.localeCompare(b.name, 'en', { numeric: true }),
);
