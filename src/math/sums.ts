import type { NdArray } from "./ndarray";

/** Adds up, in float64, the named arrays that each part gives: the statistics of an EM step. */
export async function sumOver<Part, Name extends string>(
  parts: readonly Part[],
  statisticsOf: (part: Part) => Promise<Record<Name, NdArray>>,
): Promise<Record<Name, NdArray>> {
  const totals = {} as Record<Name, NdArray>;
  for (const part of parts) {
    const entries = Object.entries(await statisticsOf(part)) as [Name, NdArray][];
    for (const [name, { shape, data }] of entries) {
      const total = (totals[name] ??= { shape, data: new Float64Array(data.length) }).data;
      for (let i = 0; i < data.length; i++) total[i] += data[i];
    }
  }
  return totals;
}
