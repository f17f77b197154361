/** Operators map signals to noiseless measurements, in the user's units, a batch at a time. */
import type * as tf from "@tensorflow/tfjs-core";
import type { NdArray } from "../math/ndarray";

/** The operator of one batch. Plain TensorFlow.js, to be called inside `compile`. */
export interface Mapping {
  apply(x: tf.Tensor): tf.Tensor;
  /** For linear operators, with ⟨A x, y⟩ = ⟨x, Aᵀ y⟩. */
  adjoint?(y: tf.Tensor): tf.Tensor;
}

export interface Operator {
  readonly kind: string;
  readonly inputShape: readonly number[];
  readonly outputShape: readonly number[];
  /** Linear operators have an adjoint. */
  readonly linear: boolean;
  readonly differentiable: boolean;
  /**
   * What varies between examples, such as a mask or a matrix: arrays with one row for each of
   * `indices`. Empty when all share one operator. They are arguments of the compiled step.
   */
  parameters(indices: ArrayLike<number>): NdArray[];
  bind(parameters: tf.Tensor[]): Mapping;
}
