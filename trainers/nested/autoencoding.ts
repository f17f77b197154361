/**
 * The stage that trains an autoencoder. With z drawn from the encoder, and errors summed over x:
 *
 *     L = error(x, Dec z) + w·error(x, Dec Tₖz) + kl·KL + the adversarial terms
 *
 * @see Gunn et al. (2026), Eq. 6, and Rombach et al. (2022), "High-Resolution Image Synthesis with
 * Latent Diffusion Models".
 */
import * as tf from "@tensorflow/tfjs-core";
import type { Batch, ExampleSets } from "../../src/data/examples";
import { combine, dotEach, meanEach, scaleEach, stopGradient, vjp } from "../../src/engine";
import type { NdArray } from "../../src/math/ndarray";
import type { Key } from "../../src/math/random";
import type { Autoencoder } from "../../src/nn/autoencoder";
import type { Layer } from "../../src/nn/layers";
import { truncate } from "../../src/priors/nested/nesting";
import type { TrainSettings } from "../../src/training/settings";
import { lossStage, type Stage } from "../../src/training/stage";

export interface NestedDropout {
  /** The weight of the truncated code's error. */
  weight: number;
  draw(key: Key, count: number): NdArray;
}

export interface AutoencoderInputs {
  x: tf.Tensor;
  noise: tf.Tensor;
  k?: tf.Tensor;
  /** The weights of KL and of the adversarial term at this step. */
  klWeight: tf.Tensor;
  adversarial: tf.Tensor;
}

/** The share of the stage in which KL's weight rises, and the discriminator only watches. */
const WARM_UP = 0.25;
/** Adam ignores a gradient's scale, so a small weight only keeps a term out of the clipping norm. */
const MOMENT_WEIGHT = 1e-3;

/**
 * Both sides of the hinge game as one loss. Its value is the discriminator's loss, which trains the
 * discriminator alone. Each example of `made` gets the gradient of −D(made), rescaled to the norm
 * `push`: example by example, so that it does not matter how the batch is divided.
 */
export function adversarialLoss(
  discriminator: Layer,
  { real, made, push }: Record<"real" | "made" | "push", tf.Tensor>,
): tf.Tensor {
  const fixed = stopGradient(made);
  const judged = discriminator(fixed);
  const hinge = tf.add(tf.relu(tf.sub(1, discriminator(real))), tf.relu(tf.add(1, judged)));
  const slope = vjp(discriminator, fixed, tf.onesLike(judged));
  const scale = tf.mul(push, tf.rsqrt(tf.add(dotEach(slope, slope), 1e-20)));
  const fooling = dotEach(made, stopGradient(scaleEach(tf.neg(scale), slope)));
  return steer(tf.mean(hinge), tf.mean(fooling));
}

/** Adds a term's gradient to a loss, but not its value. */
function steer(loss: tf.Tensor, term: tf.Tensor): tf.Tensor {
  return tf.add(loss, tf.sub(term, stopGradient(term)));
}

/** L divided by the number of values in x, and its parts. */
function autoencoderLoss(
  autoencoder: Autoencoder,
  { x, noise, k, klWeight, adversarial }: AutoencoderInputs,
  dropWeight = 0,
): { loss: tf.Tensor; [figure: string]: tf.Tensor } {
  const { options, discriminator } = autoencoder;
  const squared = options.error === "squared";
  const errorOf = (made: tf.Tensor): tf.Tensor =>
    tf.mean(squared ? tf.squaredDifference(made, x) : tf.abs(tf.sub(made, x)));

  const { raw, divergence } = autoencoder.drawRaw(x, noise);
  const made = autoencoder.decodeRaw(raw);
  const [error, kl] = [errorOf(made), tf.div(tf.sum(divergence), x.shape[0])];
  let loss = combine([1, error], [tf.mul(klWeight, x.shape[0] / x.size), kl]);
  if (k) loss = combine([1, loss], [dropWeight, errorOf(autoencoder.decodeRaw(truncate(raw, k)))]);
  loss = steer(loss, tf.mul(autoencoder.momentLoss(raw), MOMENT_WEIGHT));
  if (!discriminator) return { loss, error, kl };

  // The adaptive weight: the adversarial gradient is a fixed share of the error's gradient.
  const slope = squared ? tf.mul(tf.sqrt(meanEach(tf.squaredDifference(made, x))), 2) : 1;
  const push = tf.mul(adversarial, tf.div(slope, Math.sqrt(x.size / x.shape[0])));
  const game = adversarialLoss(discriminator, { real: x, made, push });
  return { loss: steer(loss, game), error, kl, discriminator: game };
}

/** A dense autoencoder's steps are cheap, so it gets more of them, on larger batches. */
export function autoencoderSettings({
  kind,
}: Pick<Autoencoder["options"], "kind">): Partial<TrainSettings> {
  return kind === "dense" ? { steps: 6000, batchSize: 128, checkpointEvery: 2000 } : {};
}

export function autoencoderStage(
  autoencoder: Autoencoder,
  data: ExampleSets,
  dropout?: NestedDropout,
): Stage {
  const { options, shape, parameters } = autoencoder;
  return lossStage<Batch, AutoencoderInputs>({
    name: "autoencoder",
    settings: { steps: options.steps },
    parameters,
    train: data.train,
    validation: data.validation,
    inputs: ({ x }, key, { step, steps, training }) => ({
      x,
      noise: key.child("code").normal([x.shape[0], ...shape]),
      k: dropout?.draw(key.child("k"), x.shape[0]),
      klWeight: options.kl! * (training ? Math.min(1, step / (WARM_UP * steps)) : 1),
      adversarial: step < WARM_UP * steps ? 0 : options.adversarial,
    }),
    loss: (inputs) => autoencoderLoss(autoencoder, inputs, dropout?.weight),
  });
}
