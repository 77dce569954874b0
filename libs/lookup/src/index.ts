export { LookupTables } from './lookup-tables.ts';
export { readTable } from './read-table.ts';
export { planWithTables } from './table-plans.ts';
