/** gRPC's status codes, in wire order: a code's number is its index plus one. */
const CODES = [
  'Canceled',
  'Unknown',
  'InvalidArgument',
  'DeadlineExceeded',
  'NotFound',
  'AlreadyExists',
  'PermissionDenied',
  'ResourceExhausted',
  'FailedPrecondition',
  'Aborted',
  'OutOfRange',
  'Unimplemented',
  'Internal',
  'Unavailable',
  'DataLoss',
  'Unauthenticated',
] as const;

export type Code = (typeof CODES)[number];

/** The one error type. Its message is a single line that a user can act on. */
export class DavitError extends Error {
  override readonly name = 'DavitError';
  readonly code: Code;

  constructor(code: Code, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

const CODE_BY_ERRNO: Record<string, Code> = {
  ENOSPC: 'ResourceExhausted',
  EDQUOT: 'ResourceExhausted',
  EACCES: 'PermissionDenied',
  EPERM: 'PermissionDenied',
};

/** The code of anything thrown. Goes by shape, so it knows errors from another copy of this module. */
export function codeOf(error: unknown): Code {
  if (!(error instanceof Error)) return 'Unknown';
  if (error.name === 'DavitError') return (error as DavitError).code;
  if (error.name === 'AbortError') return error.cause ? codeOf(error.cause) : 'Canceled';
  if (error.name === 'TimeoutError') return 'DeadlineExceeded';
  return CODE_BY_ERRNO[errnoOf(error) ?? ''] ?? 'Unknown';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The symbolic errno, such as `ENOENT`, of a failed system call. */
export function errnoOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' && /^E[A-Z0-9]+$/.test(code) ? code : undefined;
}

/** Names the step that failed, keeping the code and the cause. */
export function wrap(step: string, cause: unknown): DavitError {
  return new DavitError(codeOf(cause), `${step}: ${messageOf(cause)}`, { cause });
}

export function codeToNumber(code: Code): number {
  return CODES.indexOf(code) + 1;
}

export function codeFromNumber(status: number): Code {
  return CODES[status - 1] ?? 'Unknown';
}

/** Runs a system call for which these errnos are an ordinary answer. */
export function unlessErrno<T>(errnos: readonly string[], operation: () => T): T | undefined {
  try {
    return operation();
  } catch (error) {
    if (errnos.includes(errnoOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** Runs a file operation for which a missing file is an ordinary answer. */
export function unlessMissing<T>(operation: () => T): T | undefined {
  return unlessErrno(['ENOENT'], operation);
}
