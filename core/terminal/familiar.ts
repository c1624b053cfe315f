// What users of docker and ctr type from habit. Guessing by spelling would send `rmi` to `rm`.

const LOGIN = "davit reads Docker's config.json, which docker login and skopeo login --authfile write";
const HOSTS =
  "set that in /etc/davit/certs.d/HOST/hosts.toml; a loopback registry's plain HTTP needs nothing";

const COMMANDS = new Map([
  ['rmi', 'images rm'],
  ['tag', 'images tag'],
  ['save', 'images export'],
  ['export', 'images export'],
  ['load', 'images import'],
  ['import', 'images import'],
  ['ns', 'namespaces'],
  ['images pull', 'pull'],
  ['images push', 'push'],
  ['images save', 'images export'],
  ['images load', 'images import'],
]);

const VERBS = new Map([
  ['list', 'ls'],
  ['remove', 'rm'],
  ['delete', 'rm'],
]);

const REGISTRY_FLAGS = new Map([
  ['--user', LOGIN],
  ['-u', LOGIN],
  ['--plain-http', HOSTS],
  ['--skip-verify', HOSTS],
  ['--tls-verify', HOSTS],
  ['--tlscacert', HOSTS],
  ['--hosts-dir', HOSTS],
]);

/** `names` are the commands that there are, and `lead` is a group's name and a space, or empty. */
export function adviceOnCommand(names: string[], lead: string, word: string): string | undefined {
  if (lead + word === 'login') return LOGIN;
  const meant = COMMANDS.get(lead + word) ?? names.find((name) => name === `${lead}${VERBS.get(word)}`);
  return meant && `use davit ${meant}`;
}

export function adviceOnFlag(command: string, flag: string): string | undefined {
  if (command === 'pull' && flag === '--snapshotter')
    return 'use davit content fetch, and then davit images unpack --snapshotter';
  if (command === 'images import' && ['-i', '--input'].includes(flag)) return 'give the file with no flag';
  return /^(pull|push|content fetch(-object)?)$/.test(command) ? REGISTRY_FLAGS.get(flag) : undefined;
}
