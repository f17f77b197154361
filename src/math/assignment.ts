/** Optimal transport between two batches of equal size. */
import type * as Munkres from "munkres" with { "resolution-mode": "import" };
import { type NdArray, range, sliceRows } from "./ndarray";
import { mean, squaredDistance } from "./statistics";

// The package has a CommonJS build, but declares its types for `import` alone.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const { munkres } = require("munkres") as typeof Munkres;

/**
 * For each row of `a`, its partner in `b` under the pairing of least total squared distance.
 * With `groups`, a row of `b` stays among the positions whose rows of `groups` equal its own.
 */
export function optimalPairing(a: NdArray, b: NdArray, groups?: NdArray): Int32Array {
  const members = new Map<string, number[]>();
  for (const i of range(0, a.shape[0])) {
    const name = groups ? sliceRows(groups, i, i + 1).data.join() : "";
    if (!members.has(name)) members.set(name, []);
    members.get(name)!.push(i);
  }
  const partners = new Int32Array(a.shape[0]);
  for (const rows of members.values()) {
    const costs = rows.map((i) => {
      const row = new Float64Array(rows.length);
      for (let j = 0; j < rows.length; j++) row[j] = squaredDistance(a, i, b, rows[j]);
      return row;
    });
    for (const [i, j] of munkres(costs)) partners[rows[i]] = rows[j];
  }
  return partners;
}

/** The mean squared distance under the optimal pairing. */
export function transportCost(a: NdArray, b: NdArray): number {
  return mean(Array.from(optimalPairing(a, b), (j, i) => squaredDistance(a, i, b, j)));
}
