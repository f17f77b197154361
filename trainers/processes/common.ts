/** What the trainers of forward processes other than DDPM's share. */
import type * as tf from "@tensorflow/tfjs-core";
import type { CleanData } from "../../datasets/source";
import { evenSteps } from "../../src/data/dataset";
import type { Batch, Examples } from "../../src/data/examples";
import type { DataSpec } from "../../src/data/spec";
import { UserError } from "../../src/errors";
import { formatShape, type NdArray, sizeOf } from "../../src/math/ndarray";
import type { Key } from "../../src/math/random";
import type { Parameter } from "../../src/nn/weights";
import type { DenoisingInputs } from "../../src/priors/diffusion";
import type { NoiseProcess } from "../../src/priors/processes/process";
import { lossStage, type Stage } from "../../src/training/stage";
import { dropCondition } from "../diffusion/denoising";

/** Refuses a pair of keys under `model` whose values are in the wrong order. */
export function checkRising<Name extends string>(
  model: Record<NoInfer<Name>, number>,
  low: Name,
  high: Name,
  { orEqual = false } = {},
): void {
  if (model[low] < model[high] || (orEqual && model[low] === model[high])) return;
  throw new UserError(`model.${low} must ${orEqual ? "not exceed" : "be below"} model.${high}.`);
}

/** Refuses examples that do not lie on a grid of pixels. */
export function checkGrid({ shape }: DataSpec, trainer: string): void {
  if ((shape.length === 2 || shape.length === 3) && Math.min(shape[0], shape[1]) >= 2) return;
  throw new UserError(
    `The trainer ${trainer} needs images or fields on a grid, but an example has the shape ` +
      `${formatShape(shape)}. For tables and signals, use score, fractional or levy.`,
  );
}

/** `count` examples at even steps through the set. They repeat if it has fewer. */
export function evenlySpaced(examples: Examples, count: number): Batch {
  return examples.batch(Int32Array.from(evenSteps(examples.count, count)));
}

/** How many examples of this shape to hold in memory at once, up to `most`. */
export function affordable(shape: readonly number[], most: number): number {
  return Math.max(2, Math.min(most, Math.floor(2 ** 24 / sizeOf(shape))));
}

export interface ProcessStageOptions {
  process: NoiseProcess;
  parameters: readonly Parameter[];
  data: CleanData;
  conditionDropout: number;
  levels(key: Key, count: number): NdArray;
  loss(inputs: DenoisingInputs): tf.Tensor;
}

/** Trains a process's estimate of x₀, on the process's own noise. */
export function processStage(options: ProcessStageOptions): Stage {
  const { process, parameters, data, conditionDropout, levels, loss } = options;
  return lossStage<Batch, DenoisingInputs>({
    name: "diffusion",
    parameters,
    train: data.train,
    validation: data.validation,
    inputs: ({ x, condition }, key) => ({
      x,
      noise: process.drawNoise(key.child("noise"), [x.shape[0], ...process.shape]),
      sigma: levels(key.child("level"), x.shape[0]),
      condition: dropCondition(condition, conditionDropout, key),
    }),
    loss,
  });
}
