/**
 * A network, a loss and an operator of your own, with priorkit's loop, resuming and solvers.
 * The signals are spectra with one peak; the detector sees only the sums of four bins at a time.
 *
 *     node scripts/launch.js examples/own-prior.ts [RUN_FOLDER]
 */
import * as tf from "@tensorflow/tfjs-core";
import { z } from "zod";
import {
  arrayDataset,
  cleanData,
  defineOperator,
  defineTrainer,
  denoiserPrior,
  dense,
  geometricSchedule,
  Key,
  lossStage,
  type NdArray,
  ndarray,
  resume,
  simulate,
  solve,
  train,
} from "../index";

const BINS = 32;
const GROUP = 4;

function spectra(count: number, key: Key): NdArray {
  const centers = key.uniform([count], 2, BINS - 2).data;
  const values = Array.from({ length: count * BINS }, (_, i) =>
    Math.exp(-(((i % BINS) - centers[Math.floor(i / BINS)]) ** 2) / 8),
  );
  return ndarray(values, [count, BINS]);
}

const trainer = defineTrainer({
  name: "spectra",
  summary: "A small denoiser that cares about slopes.",
  model: z.strictObject({ width: z.int().positive().default(64) }),
  data: cleanData(),
  complete: (model) => model,

  // The network: an estimate of x₀ from x = x₀ + σ·ε. Samplers and solvers follow from it.
  build({ width }, spec, weights) {
    const first = dense(weights.scope("first"), BINS + 1, width);
    const second = dense(weights.scope("second"), width, width);
    const last = dense(weights.scope("last"), width, BINS);
    const denoise = (x: tf.Tensor, sigma: tf.Tensor): tf.Tensor => {
      const level = tf.reshape(sigma, [-1, 1]);
      const scaled = tf.div(x, tf.sqrt(tf.add(tf.square(level), 1)));
      return last(tf.relu(second(tf.relu(first(tf.concat([scaled, tf.log(level)], 1))))));
    };
    return denoiserPrior(
      { shape: spec.shape, schedule: geometricSchedule(0.05, 20), denoise },
      spec,
    );
  },

  // The loss: the squared error of the values and of their differences. All randomness is an input.
  stages: ({ prior, data, weights }) => [
    lossStage({
      name: "denoise",
      parameters: weights.parameters,
      train: data.train,
      validation: data.validation,
      inputs: ({ x }, key) => ({
        x,
        noise: key.child("noise").normal(x.shape),
        logSigma: key.child("level").uniform([x.shape[0], 1], Math.log(0.05), Math.log(20)),
      }),
      loss({ x, noise, logSigma }: Record<"x" | "noise" | "logSigma", tf.Tensor>) {
        const sigma = tf.exp(logSigma);
        const noisy = tf.add(x, tf.mul(sigma, noise));
        const error = tf.sub(prior.denoiser.denoise(noisy, tf.reshape(sigma, [-1])), x);
        const slope = tf.sub(tf.slice(error, [0, 1]), tf.slice(error, [0, 0], [-1, BINS - 1]));
        return tf.add(tf.mean(tf.square(error)), tf.mean(tf.square(slope)));
      },
    }),
  ],
});

// The operator, in the data's own units. Its adjoint comes from differentiation.
const detector = defineOperator({
  inputShape: [BINS],
  outputShape: [BINS / GROUP],
  linear: true,
  apply: (x) => tf.sum(tf.reshape(x, [-1, BINS / GROUP, GROUP]), 2),
});

function rmsError(truth: NdArray, estimate: (index: number) => number): string {
  const squares = Array.from(truth.data, (value, i) => (value - estimate(i)) ** 2);
  return Math.sqrt(squares.reduce((a, b) => a + b) / squares.length).toFixed(4);
}

async function main(out?: string): Promise<void> {
  const key = Key.fromSeed(0);
  const dataset = arrayDataset({ values: spectra(2000, key.child("training")) });
  const config = { train: { steps: 400, batchSize: 64, learningRate: 0.01 } };
  const begun = await train(config, { trainer, dataset, out });
  begun.prior[Symbol.dispose]();

  const result = await resume(begun.directory, { trainer, dataset, set: ["train.steps=1000"] });
  using prior = result.prior;
  console.log(`Trained for ${result.step} steps in ${result.directory}.`);

  const truth = spectra(50, key.child("test"));
  const noise = { kind: "gaussian", std: 0.05 } as const;
  const problem = await simulate(truth, detector, noise, key.child("noise"));
  const { mean, solver } = await solve(prior, problem, { samples: 4 });
  const spread = (i: number): number => problem.measurements.data[Math.floor(i / GROUP)] / GROUP;
  console.log(`Error without a prior: ${rmsError(truth, spread)}`);
  console.log(`Error with ${solver}: ${rmsError(truth, (i) => mean.data[i])}`);
}

void main(process.argv[2]);
