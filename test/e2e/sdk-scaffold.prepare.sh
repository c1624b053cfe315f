#!/usr/bin/env bash
# Scaffolds a plugin for sdk-scaffold.test.ts. It runs outside the machine, because npm needs the network.
set -euo pipefail
checkout=$PWD
[[ -d dist/sdk/types ]] || node_modules/.bin/tsc --project .ci/tsconfig.sdk.json
cd "$DAVIT_TEST_PREPARED"
node "$checkout/dist/davit.js" plugins new greeter >/dev/null
cd greeter
npm install --silent --no-audit --no-fund --prefer-offline
