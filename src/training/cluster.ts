/** The processes that train one run together. Each runs the same code; they differ only in `rank`. */

export interface Cluster {
  readonly rank: number;
  readonly size: number;
  /** Replaces `values` by their sum over all ranks. Every rank must call it, in the same order. */
  sum<Values extends Float32Array | Float64Array>(values: Values): Values;
}

let current: Cluster = { rank: 0, size: 1, sum: (values) => values };

export function cluster(): Cluster {
  return current;
}

export function joinCluster(joined: Cluster): void {
  current = joined;
}

/** This rank's part of `count` items, from `start` up to `end`. It may be empty. */
export function ownShare(count: number): { start: number; end: number } {
  const { rank, size } = current;
  return { start: Math.floor((count * rank) / size), end: Math.floor((count * (rank + 1)) / size) };
}

/** Whether the condition holds on any rank. It also waits for all of them. */
export function anyRank(condition: boolean): boolean {
  return current.sum(Float32Array.of(+condition))[0] > 0;
}
