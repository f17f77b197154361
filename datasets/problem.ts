/** From a problem's keys to its operator, noise model and measurements. */
import { z } from "zod";
import { filePath, positiveInteger } from "../src/config";
import { readFirst } from "../src/data/dataset";
import type { DataLayout } from "../src/data/dataset";
import { UserError } from "../src/errors";
import { readNpy } from "../src/formats/npy";
import { NOISELESS, noiseSchema } from "../src/inverse/noise";
import { buildOperator, operatorSchema } from "../src/inverse/operators";
import { type Problem, simulate } from "../src/inverse/problem";
import { formatShape, type NdArray, sameShape } from "../src/math/ndarray";
import type { Key } from "../src/math/random";
import { datasetKeys, loadSplits } from "./load";

export const problemKeys = {
  measurements: filePath.optional().describe("A file of measurements, [count, …]."),
  simulate: z
    .strictObject({ ...datasetKeys, count: positiveInteger.default(16) })
    .optional()
    .describe("Clean data to measure, in place of measurements."),
  operator: operatorSchema,
  noise: noiseSchema.default(NOISELESS),
};

export type ProblemOptions = z.infer<z.ZodObject<typeof problemKeys>>;

/** The problem, and the clean signals if it was simulated from some. Solvers never see those. */
export async function loadProblem(
  options: ProblemOptions,
  { shape }: DataLayout,
  key: Key,
): Promise<{ problem: Problem; truth?: NdArray }> {
  const { measurements, noise } = options;
  if (Boolean(measurements) === Boolean(options.simulate)) {
    throw new UserError(
      "A problem needs either measurements, a file of them, or simulate, clean data to measure.",
    );
  }
  const operator = await buildOperator(options.operator, shape, key.child("operator"));
  if (measurements) return { problem: { operator, noise, measurements: readNpy(measurements) } };
  const { count, ...source } = options.simulate!;
  const { train, test = train } = await loadSplits(source);
  if (!sameShape(test.layout.shape, shape)) {
    const [given, needed] = [test.layout.shape, shape].map(formatShape);
    throw new UserError(
      `simulate: the examples have the shape ${given}, but the prior's are ${needed}.`,
    );
  }
  const truth = readFirst(test, count).values;
  return { problem: await simulate(truth, operator, noise, key.child("noise")), truth };
}
