/** Networks that give each coordinate of a flow its parameters, from the coordinates before it. */
import * as tf from "@tensorflow/tfjs-core";
import { silu, toTensor } from "../engine";
import { range, tabulate } from "../math/ndarray";
import { dense, type Layer } from "./layers";
import { constant, uniform, type Weights } from "./weights";

/** What a conditioner is told besides the earlier coordinates. */
export interface Setting {
  /** [B, contextSize] */
  context?: tf.Tensor;
  /** Dropout's factors for the last hidden layer, as [B, width]. */
  keep?: tf.Tensor;
}

/** Coordinate j of a batch, as [1, B], from its parameters as [outputs, 1, B]. */
export type NextCoordinate = (j: number, parameters: tf.Tensor) => tf.Tensor;

export interface Conditioner {
  /**
   * From x as [B, D] to parameters as [outputs, D, B]. The batch comes last so that the formulas
   * which use the parameters run over long rows.
   */
  parameters(x: tf.Tensor, setting: Setting): tf.Tensor;
  /** Builds `count` examples, as [B, D], one coordinate at a time. The ranks must not fall. */
  unroll(count: number, next: NextCoordinate, setting: Setting): tf.Tensor;
}

export interface ConditionerOptions {
  /** Each coordinate's place in the order, from 0. It sees only those of a lower rank. */
  ranks: readonly number[];
  /** Parameters for each coordinate. They start at zero. */
  outputs: number;
  contextSize?: number;
  /** The units in each hidden layer. */
  hidden: readonly number[];
  activation?: Layer;
}

/** x beside its context. A context that is not given is all zeros. */
export function withContext(x: tf.Tensor, size: number, context?: tf.Tensor): tf.Tensor {
  return size === 0 ? x : tf.concat([x, context ?? tf.zeros([x.shape[0], size])], 1);
}

/**
 * An affine map of columns [from, B], in which a unit sees those of its own degree or lower.
 * `pick` chooses the rows of the matrix that are wanted.
 */
function maskedDense(
  weights: Weights,
  from: readonly number[],
  to: readonly number[],
  zero = false,
): (h: tf.Tensor, pick?: Layer) => tf.Tensor {
  const shape = [to.length, from.length];
  const mask = tabulate(shape, (i) => +(from[i % from.length] <= to[Math.floor(i / from.length)]));
  const initialize = zero ? constant(0) : uniform(Math.sqrt(3 / from.length));
  const weight = weights.add("weight", shape, initialize);
  const bias = weights.add("bias", [to.length], initialize);
  return (h, pick = (rows) => rows) => {
    const matrix = pick(tf.mul(weight.read(), toTensor(mask)));
    return tf.add(tf.matMul(matrix, h), pick(tf.reshape(bias.read(), [-1, 1])));
  };
}

/**
 * An MLP whose masks keep the order, with a shortcut around each inner layer of unchanged width.
 * A unit of degree k sees the context and the ranks below k.
 *
 * @see Germain et al. (2015), "MADE: Masked Autoencoder for Distribution Estimation".
 */
export function maskedConditioner(weights: Weights, options: ConditionerOptions): Conditioner {
  const { ranks, outputs, contextSize = 0, hidden, activation = silu } = options;
  const highest = Math.max(...ranks);
  const lowest = contextSize > 0 ? 0 : Math.min(1, highest);
  const degrees = [
    [...ranks.map((rank) => rank + 1), ...Array<number>(contextSize).fill(0)],
    ...hidden.map((width) =>
      range(0, width).map((i) => lowest + Math.floor((i * (highest - lowest + 1)) / width)),
    ),
  ];
  const layers = hidden.map((_, i) => maskedDense(weights.scope(i), degrees[i], degrees[i + 1]));
  const outputDegrees = range(0, outputs).flatMap(() => ranks);
  const last = maskedDense(weights.scope("output"), degrees.at(-1)!, outputDegrees, true);
  const size = ranks.length;
  const features = (x: tf.Tensor, { context, keep }: Setting): tf.Tensor => {
    const top = layers.reduce(
      (h, layer, i) =>
        hidden[i] === hidden[i - 1] ? tf.add(h, activation(layer(h))) : activation(layer(h)),
      tf.transpose(withContext(x, contextSize, context)),
    );
    return keep ? tf.mul(top, tf.transpose(keep)) : top;
  };
  return {
    parameters: (x, setting) => tf.reshape(last(features(x, setting)), [outputs, size, -1]),
    unroll: (count, next, setting) =>
      range(0, size).reduce<tf.Tensor>(
        (x, j) => {
          const pick: Layer = (rows) =>
            tf.reshape(tf.slice(tf.reshape(rows, [outputs, size, -1]), [0, j], [-1, 1]), [
              outputs,
              -1,
            ]);
          const value = next(j, tf.expandDims(last(features(x, setting), pick), 1));
          return tf.add(x, tf.pad(tf.transpose(value), [[0, 0], [j, size - 1 - j]])); // prettier-ignore
        },
        tf.zeros([count, size]),
      ),
  };
}

/** What an LSTM carries from one coordinate to the next: each layer's output and cell. */
type Memory = { output: tf.Tensor; cell: tf.Tensor }[];

export interface RecurrentOptions extends Omit<ConditionerOptions, "ranks" | "activation"> {
  size: number;
}

/** Stacked LSTM layers that read the coordinates in turn, with their position and the context. */
export function recurrentConditioner(weights: Weights, options: RecurrentOptions): Conditioner {
  const { size, outputs, contextSize = 0, hidden } = options;
  const top = hidden.at(-1)!;
  const inputs = [1 + contextSize, ...hidden];
  const gates = hidden.map((width, i) => dense(weights.scope(i), inputs[i] + width, 4 * width));
  const positions = weights.add("positions", [size, 4 * hidden[0]], uniform(0.5));
  const mix = dense(weights.scope("mix"), top, top);
  const last = dense(weights.scope("output"), top, outputs, { zero: true });

  const advance = (input: tf.Tensor, position: tf.Tensor, memory: Memory): Memory =>
    memory.map(({ output, cell }, i) => {
      const sums = gates[i](tf.concat([input, output], 1));
      const [open, fresh] = tf.split(
        i === 0 ? tf.add(sums, position) : sums,
        [3 * hidden[i], -1],
        1,
      );
      const [admit, forget, emit] = tf.split(tf.sigmoid(open), 3, 1);
      const next = tf.add(tf.mul(forget, cell), tf.mul(admit, tf.tanh(fresh)));
      input = tf.mul(emit, tf.tanh(next));
      return { output: input, cell: next };
    });

  /** Runs along the coordinates. `read` gets the top layer's output, and gives coordinate j. */
  const scan = (
    count: number,
    context: tf.Tensor | undefined,
    read: (j: number, state: tf.Tensor) => tf.Tensor,
  ): { states: tf.Tensor[]; values: tf.Tensor[] } => {
    const blank = (width: number): tf.Tensor => tf.zeros([count, width]);
    const [states, values]: tf.Tensor[][] = [[], []];
    let memory = hidden.map((width) => ({ output: blank(width), cell: blank(width) }));
    for (const [j, position] of tf.unstack(positions.read()).entries()) {
      memory = advance(
        withContext(values[j - 1] ?? blank(1), contextSize, context),
        position,
        memory,
      );
      states.push(memory.at(-1)!.output);
      values.push(read(j, states[j]));
    }
    return { states, values };
  };
  const project = (states: tf.Tensor[], keep?: tf.Tensor): tf.Tensor =>
    tf.transpose(last(tf.mul(silu(mix(tf.stack(states))), keep ?? 1)), [2, 0, 1]);

  return {
    parameters(x, { context, keep }) {
      const columns = tf.split(x, size, 1);
      return project(scan(x.shape[0], context, (j) => columns[j]).states, keep);
    },
    unroll(count, next, { context, keep }) {
      const read = (j: number, state: tf.Tensor): tf.Tensor =>
        tf.transpose(next(j, project([state], keep)));
      return tf.concat(scan(count, context, read).values, 1);
    },
  };
}
