/** What the trainers of Gaussian diffusions share. */
import { z } from "zod";
import type { Batch, ExampleSets } from "../../src/data/examples";
import { boundsOf, conditionSize, type DataSpec } from "../../src/data/spec";
import { map, type NdArray } from "../../src/math/ndarray";
import type { Key } from "../../src/math/random";
import { buildNetwork, networkKeys, type NetworkOptions } from "../../src/nn/network";
import type { Weights } from "../../src/nn/weights";
import { denoiserPrior, type DenoiserPrior } from "../../src/priors/denoiser-prior";
import {
  type DenoisingInputs,
  denoisingLoss,
  type Diffusion,
  type NetworkDenoiser,
  networkDenoiser,
} from "../../src/priors/diffusion";
import type { TrainSettings } from "../../src/training/settings";
import { lossStage, type Stage } from "../../src/training/stage";

export const denoisingKeys = {
  ...networkKeys,
  conditionDropout: z
    .number()
    .gt(0)
    .lt(1)
    .default(0.1)
    .describe("How often the condition is hidden, which teaches the unconditional prior too."),
};

export const predictionKey = z.enum(["noise", "clean", "v"]).describe("What the network predicts.");

export function diffusionPrior(
  diffusion: Diffusion,
  model: NetworkOptions,
  spec: DataSpec,
  weights: Weights,
): DenoiserPrior<NetworkDenoiser> {
  const { shape } = spec;
  const network = buildNetwork(weights, model, { shape, conditionSize: conditionSize(spec) });
  return denoiserPrior(
    networkDenoiser(network, diffusion, { shape, bounds: boundsOf(spec) }),
    spec,
  );
}

/** Settings that give the shared networks about a minute on a table, and a few on small images. */
export function networkSettings({ network }: NetworkOptions): Partial<TrainSettings> {
  return network === "unet"
    ? { steps: 3000, batchSize: 32 }
    : { steps: 12_000, batchSize: 256, checkpointEvery: 2000 };
}

/** Zeroes each example's condition with the given probability, for classifier-free guidance. */
export function dropCondition(
  condition: NdArray | undefined,
  rate: number,
  key: Key,
): NdArray | undefined {
  if (!condition) return undefined;
  const [count, size] = condition.shape;
  const draws = key.child("drop condition").uniform([count]).data;
  return map(condition, (value, i) => (draws[Math.floor(i / size)] < rate ? 0 : value));
}

export interface DenoisingStageOptions {
  name?: string;
  denoiser: NetworkDenoiser;
  weights: Weights;
  data: ExampleSets;
  conditionDropout?: number;
  settings?: Partial<TrainSettings>;
}

export function denoisingStage(options: DenoisingStageOptions): Stage {
  const { name = "diffusion", denoiser, weights, data, conditionDropout = 0, settings } = options;
  return lossStage<Batch, DenoisingInputs>({
    name,
    settings,
    parameters: weights.parameters,
    train: data.train,
    validation: data.validation,
    inputs: ({ x, condition }, key) => ({
      x,
      noise: key.child("noise").normal(x.shape),
      sigma: denoiser.diffusion.trainingLevels(key.child("level"), x.shape[0]),
      condition: dropCondition(condition, conditionDropout, key),
    }),
    loss: (inputs) => denoisingLoss(denoiser, inputs),
  });
}
