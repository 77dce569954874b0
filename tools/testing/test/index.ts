export * from '@tidemark/servers';
export * from './batch-oracle.ts';
export * from './project.ts';
export * from './random.ts';
export * from './random-graph.ts';
export * from './sql-examples.ts';
