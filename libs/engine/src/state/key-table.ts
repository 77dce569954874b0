export { KeyTable } from '@tidemark/formats';
