// Runs before the build, as part of npm's `prepare`. Plain JavaScript, since the build tools may be missing.
//
// To install a git URL, npm runs a second `npm install` in a temporary clone. That one inherits `--global`, so
// it installs no tools and links the clone into the global folder, where the first is about to unpack.
// The link can be taken back only because the first unpacks nothing else meanwhile: npm unpacks a package
// ahead of its dependencies when it has `bundleDependencies`. That is why package.json names one.
import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

const { env } = process;

function takeBackLink() {
  const target = join(env.npm_config_global_prefix, 'lib/node_modules', env.npm_package_name);
  if (!existsSync(target) || !lstatSync(target).isSymbolicLink()) return;
  if (realpathSync(target) !== realpathSync('.')) return;
  unlinkSync(target);
  mkdirSync(target);
}

function installTools() {
  const here = ['--global=false', '--location=project', '--prefix', process.cwd()];
  const flags = ['--include=dev', '--include=optional', '--ignore-scripts', '--no-audit'];
  execFileSync(process.execPath, [env.npm_execpath, 'ci', ...here, ...flags], { stdio: 'inherit' });
}

const isGlobal = env.npm_config_global === 'true' || env.npm_config_location === 'global';
if (isGlobal && !existsSync('node_modules')) {
  // Unset for `npm install --global .`, whose link is wanted.
  if (env._PACOTE_NO_PREPARE_) takeBackLink();
  installTools();
}
