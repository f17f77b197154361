import type * as tf from "@tensorflow/tfjs-core";
import type { CleanData } from "../../datasets/source";
import type { Batch } from "../../src/data/examples";
import type { NdArray } from "../../src/math/ndarray";
import type { Key } from "../../src/math/random";
import type { Parameter } from "../../src/nn/weights";
import type { DenoisingInputs } from "../../src/priors/diffusion";
import type { NoiseProcess } from "../../src/priors/processes/process";
import { lossStage, type Stage } from "../../src/training/stage";
import { dropCondition } from "../diffusion/denoising";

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
