import * as tf from "@tensorflow/tfjs-core";
import { EigenvalueDecomposition, Matrix } from "ml-matrix";
import { flatten, scaleEach } from "../engine";
import type { Denoiser, NoiseSchedule } from "./prior";
import { karrasSchedule } from "./schedules";

export interface GaussianComponent {
  weight: number;
  mean: number[];
  covariance: number[][];
}

/**
 * The exact denoiser of a Gaussian mixture. With each covariance as U diag(λ) Uᵀ and z = Uᵀ(x − μ):
 *
 *     D(x, σ) = Σₖ rₖ (μ + U (λ/(λ + σ²)) z),   rₖ ∝ wₖ N(z; 0, λ + σ²)
 */
export function gaussianMixtureDenoiser(
  components: readonly GaussianComponent[],
  {
    schedule = karrasSchedule(0.002, 80),
    shape = [components[0].mean.length],
  }: { schedule?: NoiseSchedule; shape?: readonly number[] } = {},
): Denoiser {
  const parts = components.map(({ weight, mean, covariance }) => {
    const eigen = new EigenvalueDecomposition(new Matrix(covariance), { assumeSymmetric: true });
    const variances = eigen.realEigenvalues.map((value) => Math.max(value, 0));
    return { weight, mean, variances, basis: eigen.eigenvectorMatrix.to2DArray() };
  });
  return {
    shape,
    schedule,
    denoise(x, sigma) {
      const posteriors = parts.map(({ weight, mean, variances, basis }) => {
        const z = tf.matMul(tf.sub(flatten(x), mean), basis);
        const total = tf.add(tf.reshape(tf.square(sigma), [-1, 1]), variances);
        const energy = tf.sum(tf.add(tf.div(tf.square(z), total), tf.log(total)), 1);
        return {
          logit: tf.sub(Math.log(weight), tf.div(energy, 2)),
          mean: tf.add(tf.matMul(tf.mul(z, tf.div(variances, total)), basis, false, true), mean),
        };
      });
      const logits = posteriors.map(({ logit }) => logit);
      const shares = tf.unstack(tf.softmax(tf.stack(logits, 1)), 1);
      return tf.reshape(
        tf.addN(posteriors.map(({ mean }, k) => scaleEach(shares[k], mean))),
        x.shape,
      );
    },
  };
}
