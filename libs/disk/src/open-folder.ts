import { isUrl, UsageError, withoutSecrets } from '@tidemark/common';
import type { Folder } from './folder.ts';
import { LocalFolder } from './local-folder.ts';

/** `location` is an absolute path or an s3:// URL. The S3 client is slow to load, so it is loaded only when needed. */
export async function openFolder(location: string): Promise<Folder> {
  if (!isUrl(location)) return new LocalFolder(location);
  if (!location.startsWith('s3://'))
    throw new UsageError(
      `cannot keep files at ${withoutSecrets(location)}.`,
      'Give a local path, or s3://bucket/prefix.',
    );
  return new (await import('./s3-folder.ts')).S3Folder(location);
}
