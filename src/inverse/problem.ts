import * as tf from "@tensorflow/tfjs-core";
import { settingsOf, validate } from "../config";
import { batchesOf, inferenceBatchSize } from "../data/examples";
import { compile } from "../engine";
import { UserError } from "../errors";
import {
  concatRows,
  formatShape,
  type NdArray,
  sameShape,
  sizeOf,
  takeRows,
} from "../math/ndarray";
import type { Key } from "../math/random";
import { sum } from "../math/statistics";
import { addNoise, type Noise, noiseSchema } from "./noise";
import type { Operator } from "./operator";

/** An operator, a noise model and measurements: a problem to solve, or a corrupted training set. */
export interface Problem {
  operator: Operator;
  noise: Noise;
  /** [count, …operator.outputShape] */
  measurements: NdArray;
}

/** Measures clean signals, [count, …] in the user's units. */
export async function simulate(
  signals: NdArray,
  operator: Operator,
  noise: Noise,
  key: Key,
): Promise<Problem> {
  if (!sameShape(signals.shape.slice(1), operator.inputShape)) {
    const [given, needed] = [signals.shape, ["count", ...operator.inputShape]].map(formatShape);
    throw new UserError(`The signals have the shape ${given}, but the operator takes ${needed}.`);
  }
  const model = validate(noiseSchema, settingsOf(noise, "noise"));
  const { clean, seen } = await measure(signals, operator);
  return { operator, noise: model, measurements: addNoise(clean, model, key, seen) };
}

/** The examples in batches that bound the memory of their signals and of their operators. */
export function batchesFor(operator: Operator, count: number): Int32Array[] {
  const own = sum(operator.parameters([0]).map(({ data }) => data.length));
  const size = Math.min(
    inferenceBatchSize(sizeOf(operator.inputShape)),
    Math.ceil(2 ** 24 / (own + 1)),
  );
  return batchesOf(count, size);
}

/** The noiseless measurements of signals, and 1 for each entry of them that is seen. */
export async function measure(
  signals: NdArray,
  operator: Operator,
): Promise<{ clean: NdArray; seen: NdArray }> {
  using run = compile((x: tf.Tensor, parameters: tf.Tensor[]) => {
    const mapping = operator.bind(parameters);
    const clean = mapping.apply(x);
    return { clean, seen: tf.mul(tf.onesLike(clean), mapping.seen ?? 1) };
  });
  const parts: { clean: NdArray; seen: NdArray }[] = [];
  for (const indices of batchesFor(operator, signals.shape[0])) {
    parts.push(await run(takeRows(signals, indices), operator.parameters(indices)));
  }
  const [clean, seen] = (["clean", "seen"] as const).map((name) =>
    concatRows(parts.map((part) => part[name])),
  );
  return { clean, seen };
}
