import { pushLargeImage } from './bench/large-image.ts';
import { startRegistry } from './support/registry.ts';
import { execSync } from 'node:child_process';
const img = await pushLargeImage(await startRegistry(), 'big', [[15,5000],[9,2500],[30,7000],[20,4500],[3,1000]].map(([m,files])=>({bytes:m*1e6,files})));
execSync(`mkdir -p /tmp/ppb; cp ${img.blobPaths.join(' ')} /tmp/ppb`); process.exit()
