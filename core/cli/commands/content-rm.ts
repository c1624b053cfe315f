import { ContentService } from '../../../proto/gen/containerd/content.ts';
import { codeOf, DavitError, messageOf } from '../../base/errors.ts';
import { isDigest } from '../../content/digest.ts';
import { type Command, defineCommand } from '../../terminal/command.ts';
import { connect } from '../connect.ts';
import { forEachName } from '../each-name.ts';

export const command: Command = defineCommand({
  summary: 'Remove blobs by digest, or unfinished ingests by ref',
  operands: ['DIGEST_OR_REF...'],
  async run({ operands, ...target }) {
    const content = await connect(target, ContentService);
    return forEachName(operands, (name) => {
      if (!isDigest(name)) {
        return content.abort({ ref: name }).catch((error) => {
          if (codeOf(error) !== 'NotFound') throw error;
          throw new DavitError(
            'NotFound',
            `${messageOf(error)}; for a blob, give sha256: and all its digits`,
          );
        });
      }
      // A ref may be spelled as a digest.
      return content.delete({ digest: name }).catch((error) => {
        if (codeOf(error) !== 'NotFound') throw error;
        return content.abort({ ref: name }).catch(() => Promise.reject(error));
      });
    });
  },
});
