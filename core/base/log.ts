type LogMethod = (fields: object, message: string) => void;

/** The part of pino that the layers use, so that only the daemon loads it. Put errors under `err`. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}
