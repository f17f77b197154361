/** Solvers work in the prior's model space, on one batch of measurements at a time. */
import * as tf from "@tensorflow/tfjs-core";
import type { z } from "zod";
import type { Normalization } from "../data/spec";
import type { Fed } from "../engine";
import type { NdArray } from "../math/ndarray";
import type { Key } from "../math/random";
import type { Capability, Prior, PriorWith } from "../priors/prior";
import type { OnProgress } from "../reporter";
import type { Noise } from "./noise";
import type { Operator } from "./operator";

/** The arrays of one batch, as a compiled step receives them. */
export interface Observed {
  y: tf.Tensor;
  /** The operator's parameters. */
  parameters: tf.Tensor[];
  condition?: tf.Tensor;
}

/** The operator as seen from model space, where a signal is shift + scale · x. */
export interface ForwardModel {
  /** The noiseless measurement of x. */
  predict(x: tf.Tensor): tf.Tensor;
  /** For linear operators: the change in the prediction that a change in x makes, and its transpose. */
  apply(change: tf.Tensor): tf.Tensor;
  adjoint(residual: tf.Tensor): tf.Tensor;
}

export function forwardModel(
  operator: Operator,
  { shift, scale }: Normalization,
  parameters: tf.Tensor[],
): ForwardModel {
  const mapping = operator.bind(parameters);
  return {
    predict: (x) => mapping.apply(tf.add(tf.mul(x, [...scale]), [...shift])),
    apply: (change) => mapping.apply(tf.mul(change, [...scale])),
    adjoint: (residual) => tf.mul(mapping.adjoint!(residual), [...scale]),
  };
}

export interface SolveRequest<P extends Prior, Options> {
  prior: P;
  operator: Operator;
  noise: Noise;
  options: Options;
  /** The number of rows in the batch. A measurement is repeated once for each posterior draw. */
  count: number;
  observed: Fed<Observed>;
  /** Call inside the compiled step, with `observed` as it arrives there. */
  forward(observed: Observed): ForwardModel;
  key: Key;
  onProgress: OnProgress;
}

/** What a solver needs. A pair that cannot work is refused before any computation. */
export interface Needs<C extends Capability> {
  prior: C;
  operator: "linear" | "differentiable" | "any";
  noise: readonly Noise["kind"][];
}

export interface Solver<C extends Capability = Capability, Options = unknown> {
  readonly name: string;
  readonly summary: string;
  readonly needs: Needs<C>;
  /** The keys under `solver` in a problem file. */
  readonly options: z.ZodType<Options>;
  /** Says why it cannot take a prior or operator that `needs` admits, if it cannot. */
  objection?(prior: Prior, operator: Operator): string | undefined;
  /** One estimate or posterior draw for each row, in model space. */
  solve(request: SolveRequest<PriorWith<C>, Options>): Promise<NdArray>;
}

export function defineSolver<C extends Capability, Options>(
  solver: Solver<C, Options>,
): Solver<C, Options> {
  return solver;
}
