import { settingsOf, validate, type Values } from "../config";
import { batchesOf, inferenceBatchSize } from "../data/examples";
import { denormalize } from "../data/spec";
import { RunError, UserError } from "../errors";
import {
  concatRows,
  formatShape,
  type NdArray,
  ndarray,
  range,
  sameShape,
  sizeOf,
  sliceRows,
  takeRows,
} from "../math/ndarray";
import { Key } from "../math/random";
import { columnMoments } from "../math/statistics";
import type { Capability, Prior, PriorWith } from "../priors/prior";
import { type Reporter, silent } from "../reporter";
import { conditionFor, type Given } from "../samplers/sample";
import type { Problem } from "./problem";
import { forwardModel, type Solver } from "./solver";
import { solvers } from "./solvers/registry";

export interface SolveOptions extends Given {
  /** A solver's name, or one of your own. By default, the best fit for the prior and the problem. */
  solver?: string | Solver;
  /** The solver's own options. */
  options?: Values;
  /** Posterior draws for each measurement. */
  samples?: number;
  seed?: number;
  reporter?: Reporter;
}

/** Arrays are in the user's units. */
export interface Solution {
  solver: string;
  /** [count, samples, …] */
  draws: NdArray;
  /** [count, …]: the mean over the draws. */
  mean: NdArray;
  /** [count, …]: their deviation, when there are several. */
  std?: NdArray;
}

/** Why the solver cannot take this prior and problem, if it cannot. */
function obstacle(solver: Solver, prior: Prior, { operator, noise }: Problem): string | undefined {
  const { needs } = solver;
  if (!prior[needs.prior]) return `it needs a prior with the capability "${needs.prior}"`;
  if (needs.operator !== "any" && !operator[needs.operator])
    return `it needs a ${needs.operator} operator`;
  if (!needs.noise.includes(noise.kind)) return `it needs ${needs.noise.join(" or ")} noise`;
  return solver.objection?.(prior, operator);
}

export function chooseSolver(prior: Prior, problem: Problem, wanted?: string | Solver): Solver {
  const named = typeof wanted === "string" ? solvers.get(wanted) : wanted;
  const reason = named && obstacle(named, prior, problem);
  if (named && !reason) return named;
  const fitting = solvers.all().filter((solver) => !obstacle(solver, prior, problem));
  if (!named && fitting.length > 0) return fitting[0];
  const refusal = named ? `The solver ${named.name} does not fit: ${reason}. ` : "";
  const names = fitting.map(({ name }) => name).join(", ");
  throw new UserError(
    refusal + (names ? `These do: ${names}.` : "No solver fits this prior and problem."),
  );
}

function checkShapes({ spec }: Prior, { operator, measurements }: Problem): void {
  if (!sameShape(operator.inputShape, spec.shape)) {
    const [takes, models] = [operator.inputShape, spec.shape].map(formatShape);
    throw new UserError(
      `The operator takes signals of shape ${takes}, but the prior's are ${models}.`,
    );
  }
  if (!sameShape(measurements.shape.slice(1), operator.outputShape)) {
    const [given, needed] = [measurements.shape, ["count", ...operator.outputShape]].map(
      formatShape,
    );
    throw new UserError(
      `The measurements have the shape ${given}, but the operator gives ${needed}.`,
    );
  }
}

/** Recovers a signal from each of the problem's measurements. */
export async function solve(
  prior: Prior,
  problem: Problem,
  request: SolveOptions = {},
): Promise<Solution> {
  const { samples = 1, seed = 0, reporter = silent } = request;
  const { operator, noise, measurements } = problem;
  const { spec } = prior;
  checkShapes(prior, problem);
  const solver = chooseSolver(prior, problem, request.solver);
  const options = validate(
    solver.options,
    settingsOf(request.options ?? {}, `solver ${solver.name}`),
  );
  const count = measurements.shape[0];
  const condition = conditionFor(spec, count, request);

  const progress = reporter.start(solver.name, count * samples);
  const parts: NdArray[] = [];
  for (const rows of batchesOf(count * samples, inferenceBatchSize(sizeOf(spec.shape)))) {
    const indices = rows.map((row) => Math.floor(row / samples));
    const x = await solver.solve({
      prior: prior as PriorWith<Capability>,
      operator,
      noise,
      options,
      count: rows.length,
      observed: {
        y: takeRows(measurements, indices),
        parameters: operator.parameters(indices),
        condition: condition && takeRows(condition, indices),
      },
      forward: ({ parameters }) => forwardModel(operator, spec.normalization, parameters),
      key: Key.fromSeed(seed).child("solve", rows[0]),
      onProgress: (fraction) => progress.update(rows[0] + fraction * rows.length),
    });
    if (x.data.some((value) => !Number.isFinite(value))) {
      throw new RunError(`The solver ${solver.name} diverged. Try more steps, or another solver.`);
    }
    parts.push(denormalize(x, spec));
  }
  progress.finish();

  const draws = concatRows(parts);
  const moments = range(0, count).map((i) =>
    columnMoments(sliceRows(draws, i * samples, (i + 1) * samples)),
  );
  const stack = (name: "mean" | "deviation"): NdArray =>
    concatRows(moments.map((each) => ndarray(each[name], [1, ...spec.shape])));
  return {
    solver: solver.name,
    draws: ndarray(draws.data, [count, samples, ...spec.shape]),
    mean: stack("mean"),
    std: samples > 1 ? stack("deviation") : undefined,
  };
}
