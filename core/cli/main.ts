import { dispatch } from './dispatch.ts';

// Every write has been awaited; exiting at once spares the wait for sockets and stdin to close.
void dispatch(process.argv.slice(2)).then((code) => process.exit(code));
