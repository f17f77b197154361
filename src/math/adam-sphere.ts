/**
 * Adam on the sphere through z, for each example by itself. With T(v) = v − z ⟨z, v⟩/|z|², Adam sees
 * the gradient T(g), and its direction p is followed along T(p). Moments are not transported.
 *
 * @see Jia et al. (2026), "Weak Diffusion Priors Can Still Achieve Strong Inverse-Problem
 * Performance", Appendix B.
 */
import * as tf from "@tensorflow/tfjs-core";
import { dotEach, scaleEach } from "../engine";
import { adamDirection, type AdamState } from "./adam";

export const RETRACTIONS = ["normalize", "exponential"] as const;

export interface SphereOptions {
  rate: number;
  /** How a step returns to the sphere: by rescaling, or by following a great circle. */
  retraction: (typeof RETRACTIONS)[number];
}

function normEach(v: tf.Tensor): tf.Tensor {
  return tf.sqrt(dotEach(v, v));
}

/** Rescales each example to the given norm. */
export function ontoSphere(z: tf.Tensor, radius: tf.Tensor | number): tf.Tensor {
  return scaleEach(tf.div(radius, normEach(z)), z);
}

/** One step downhill from z, which keeps its norm. */
export function adamSphereStep(
  z: tf.Tensor,
  gradient: tf.Tensor,
  before: AdamState,
  { rate, retraction }: SphereOptions,
): { x: tf.Tensor; state: AdamState } {
  const tangent = (v: tf.Tensor): tf.Tensor =>
    tf.sub(v, scaleEach(tf.div(dotEach(z, v), dotEach(z, z)), z));
  const { direction, state } = adamDirection(tangent(gradient), before);
  const step = tf.mul(tangent(direction), rate);
  const radius = normEach(z);
  if (retraction === "normalize") return { x: ontoSphere(tf.sub(z, step), radius), state };
  // The floor makes sin(h)/h equal 1 where there is no step.
  const angle = tf.maximum(tf.div(normEach(step), radius), 1e-12);
  const along = scaleEach(tf.div(tf.sin(angle), angle), step);
  return { x: tf.sub(scaleEach(tf.cos(angle), z), along), state };
}
