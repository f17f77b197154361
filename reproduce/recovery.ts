/** For experiments that compare solvers on MNIST digits. */
import * as path from "node:path";
import type * as tf from "@tensorflow/tfjs-core";
import {
  buildOperator,
  compile,
  Key,
  loadPrior,
  loadSplits,
  type NdArray,
  type Noise,
  type OperatorOptions,
  type Prior,
  type Problem,
  psnr,
  readFirst,
  type Reporter,
  simulate,
  solve,
  type TrainedPrior,
} from "../index";
import type { Values } from "../src/config";
import { packageRoot } from "../src/formats/files";
import { map, range } from "../src/math/ndarray";
import { clamp, sum } from "../src/math/statistics";

/** A problem, with the signals that it measures. */
export interface Case {
  problem: Problem;
  truth: NdArray;
}

export interface Recovery {
  estimate: NdArray;
  psnr: number;
}

export function shippedMnistPrior(): TrainedPrior {
  return loadPrior(path.join(packageRoot(), "checkpoints", "mnist"));
}

/** The first test digits, and training digits on which to choose options. */
export async function digits(
  counts: Record<"test" | "tuning", number>,
  size?: number,
): Promise<Record<"test" | "tuning", NdArray>> {
  const { train, test } = await loadSplits({ name: "mnist", size, limit: counts.tuning });
  return { test: readFirst(test!, counts.test).values, tuning: readFirst(train).values };
}

/** Measures the signals. The name decides all that is random. */
export async function caseOf(
  name: string,
  truth: NdArray,
  options: OperatorOptions,
  noise: Noise,
): Promise<Case> {
  const key = Key.fromSeed(0).child(name);
  const operator = await buildOperator(options, truth.shape.slice(1), key.child("operator"));
  return { problem: await simulate(truth, operator, noise, key.child("noise")), truth };
}

export class Recoverer {
  constructor(
    private readonly prior: Prior,
    private readonly reporter: Reporter,
  ) {}

  /** One draw for each measurement. */
  async run({ problem, truth }: Case, solver: string, options?: Values): Promise<Recovery> {
    const { mean } = await solve(this.prior, problem, { solver, options, reporter: this.reporter });
    return { estimate: mean, psnr: psnr(mean, truth) };
  }

  /** Of the candidate options, those that give the highest PSNR. */
  async tune(tuning: Case, solver: string, candidates: readonly Values[]): Promise<Values> {
    const scores: number[] = [];
    for (const options of candidates) scores.push((await this.run(tuning, solver, options)).psnr);
    const tried = candidates.map((each, i) => `${JSON.stringify(each)} ${scores[i].toFixed(1)} dB`);
    this.reporter.note(`Tuning ${solver}: ${tried.join(", ")}.`);
    return candidates[scores.indexOf(Math.max(...scores))];
  }
}

/** Aᵀy, times the factor that brings it nearest to the truth, which flatters it. */
export async function rescaledAdjoint({ problem, truth }: Case): Promise<Recovery> {
  const { operator, measurements } = problem;
  using adjoint = compile((y: tf.Tensor, bound: tf.Tensor[]) => operator.bind(bound).adjoint!(y));
  const back = await adjoint(measurements, operator.parameters(range(0, truth.shape[0])));
  const along = ({ data }: NdArray): number => sum(map(back, (value, i) => value * data[i]).data);
  const factor = along(truth) / along(back);
  const estimate = map(back, (value) => clamp(factor * value, 0, 1));
  return { estimate, psnr: psnr(estimate, truth) };
}
