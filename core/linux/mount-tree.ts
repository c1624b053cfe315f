// Copies of a mount that are held by a descriptor, and are in no mount table until they are attached.
import { cFunction, check, O_CLOEXEC } from './libc.ts';

// The same numbers on x64 and arm64. The C library has had wrappers only since 2.36.
const SYSCALL = { openTree: 428, moveMount: 429 };
const openTree = cFunction('long syscall(long number, long folder, const char *path, long flags)');
const moveMount = cFunction(
  'long syscall(long number, long tree, const char *from, long folder, const char *to, long flags)',
);

const AT_FDCWD = -100;
const OPEN_TREE_CLONE = 1;
const MOVE_MOUNT_F_EMPTY_PATH = 4;

/** Leaves out the mounts inside it. Close the result with `closeFd`. */
export function cloneMount(path: string): number {
  return check(openTree(SYSCALL.openTree, AT_FDCWD, path, OPEN_TREE_CLONE | O_CLOEXEC), 'open_tree', path);
}

export function attachClone(tree: number, target: string): void {
  const moved = moveMount(SYSCALL.moveMount, tree, '', AT_FDCWD, target, MOVE_MOUNT_F_EMPTY_PATH);
  check(moved, 'move_mount', target);
}
