#!/usr/bin/env node
import { dispatch } from './dispatch.ts';

// Every write has been awaited; exiting at once spares the wait for sockets and stdin to close.
process.exit(await dispatch(process.argv.slice(2)));
