// Importing this file writes proto/gen.
import { generateFolder, PROTO_FOLDER } from './generator/folder.ts';

generateFolder(PROTO_FOLDER);

export { generateFolder };
