import { openFolder } from '@tidemark/disk';
import { type Mark, NO_MARK, OutputDirectory } from '@tidemark/sinks';

const MARK_NAME = '_tidemark/_mark';

/** How far the files in a sink's directory have come. It changes nothing. */
export async function readPublishedMark(path: string, owner: string): Promise<Mark> {
  const folder = await openFolder(path);
  const sequence = await new OutputDirectory(folder, owner).publishedSequence();
  const stored = sequence > 0 && (await folder.read(MARK_NAME));
  if (!stored) return NO_MARK;
  const mark: Mark = JSON.parse(stored.text).mark;
  // While files are being moved into place, the stored mark also covers rows that are still to be read from the outbox.
  return mark.sequence === sequence ? mark : { sequence, lacksResults: mark.lacksResults };
}
