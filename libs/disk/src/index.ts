export * from './durable.ts';
export * from './folder.ts';
export * from './lock.ts';
export * from './open-folder.ts';
