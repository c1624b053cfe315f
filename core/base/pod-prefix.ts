/** Says that a pod's name follows, in kubectl's spellings. */
export const POD_PREFIX = /^(?:pods?|po)\//;
