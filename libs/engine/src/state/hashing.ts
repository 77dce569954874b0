export { canonical, hashRows, mix } from '@tidemark/formats';
