#!/usr/bin/env bash
# Installs davit twice for install.test.ts. It runs outside the machine, because npm needs the network.
set -euo pipefail
checkout=$PWD
cd "$DAVIT_TEST_PREPARED"

# A copy, since packing rebuilds dist/ and other tests are using the checkout's.
mkdir source
git -C "$checkout" -c safe.directory="$checkout" ls-files -z --cached --others --exclude-standard |
  tar -C "$checkout" --create --null --ignore-failed-read --files-from - | tar -C source --extract --no-same-owner
git -C source init --quiet
git -C source add --all
git -C source -c user.name=test -c user.email=test@example.com -c commit.gpgsign=false \
  commit --quiet --no-verify --message 'Copy the checkout'
ln -s "$checkout/node_modules" source/node_modules

# The only programs that npm can find: no compiler, make or Python.
mkdir path
ln -s "$(node --print process.execPath)" path/node
for program in git sh env uname sed dirname basename getconf ldd; do ln -s "$(command -v "$program")" path/; done
ln -s "$(realpath "$(dirname "$(realpath path/node)")/npm" -e 2>/dev/null || command -v npm)" path/npm
export PATH=$PWD/path npm_config_audit=false npm_config_fund=false npm_config_prefer_offline=true

(cd source && npm pack --silent --pack-destination ..)
npm install --global --prefix "$PWD/from-pack" ./davit-*.tgz
npm install --global --prefix "$PWD/from-git" "git+file://$PWD/source"
