import * as tf from "@tensorflow/tfjs-core";
import { batchesOf, inferenceBatchSize } from "../data/examples";
import { compile } from "../engine";
import { concatRows, type NdArray, sizeOf, takeRows } from "../math/ndarray";
import type { Key } from "../math/random";
import { addNoise, type Noise } from "./noise";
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
  using apply = compile((x: tf.Tensor, parameters: tf.Tensor[]) =>
    operator.bind(parameters).apply(x),
  );
  const parts: NdArray[] = [];
  for (const indices of batchesOf(
    signals.shape[0],
    inferenceBatchSize(sizeOf(operator.inputShape)),
  )) {
    parts.push(await apply(takeRows(signals, indices), operator.parameters(indices)));
  }
  return { operator, noise, measurements: addNoise(concatRows(parts), noise, key) };
}
