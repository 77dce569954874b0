import { serveDecoding } from '@tidemark/sources';

serveDecoding();
