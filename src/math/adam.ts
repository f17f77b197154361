/**
 * Adam as a pure function, for optimising tensors inside `compile`. At step k:
 *
 *     m = β₁ m + (1 − β₁) g,   v = β₂ v + (1 − β₂) g²
 *     p = (m/(1 − β₁ᵏ)) / (√(v/(1 − β₂ᵏ)) + ε),   x ← x − rate · p
 *
 * All of it is elementwise, so the examples of a batch stay independent if their losses are summed.
 *
 * @see Kingma and Ba (2015), "Adam: A Method for Stochastic Optimization".
 */
import * as tf from "@tensorflow/tfjs-core";
import { combine, type Fetched } from "../engine";
import { zeros } from "./ndarray";

/** What Adam carries from one step to the next. */
export interface AdamState {
  first: tf.Tensor;
  second: tf.Tensor;
  /** The number of steps taken, as a scalar. */
  steps: tf.Tensor;
}

export interface AdamOptions {
  beta1?: number;
  beta2?: number;
  epsilon?: number;
}

/** The state before the first step, as arrays to pass to a compiled step. */
export function initialAdam(shape: readonly number[]): Fetched<AdamState> {
  return { first: zeros(shape), second: zeros(shape), steps: zeros([]) };
}

/** The same inside `compile`, for steps that are unrolled. */
export function tracedInitialAdam(like: tf.Tensor): AdamState {
  const zero = tf.zerosLike(like);
  return { first: zero, second: zero, steps: tf.scalar(0) };
}

/** The direction p, which points uphill, and the next state. */
export function adamDirection(
  gradient: tf.Tensor,
  state: AdamState,
  { beta1 = 0.9, beta2 = 0.999, epsilon = 1e-8 }: AdamOptions = {},
): { direction: tf.Tensor; state: AdamState } {
  const steps = tf.add(state.steps, 1);
  const first = combine([beta1, state.first], [1 - beta1, gradient]);
  const second = combine([beta2, state.second], [1 - beta2, tf.square(gradient)]);
  const unbiased = (moment: tf.Tensor, beta: number): tf.Tensor =>
    tf.div(moment, tf.sub(1, tf.pow(beta, steps)));
  const size = tf.add(tf.sqrt(unbiased(second, beta2)), epsilon);
  return { direction: tf.div(unbiased(first, beta1), size), state: { first, second, steps } };
}

/** One step downhill from x. */
export function adamStep(
  x: tf.Tensor,
  gradient: tf.Tensor,
  state: AdamState,
  { rate, ...options }: AdamOptions & { rate: tf.Tensor | number },
): { x: tf.Tensor; state: AdamState } {
  const next = adamDirection(gradient, state, options);
  return { x: tf.sub(x, tf.mul(next.direction, rate)), state: next.state };
}
