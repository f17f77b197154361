/** The change of variables along an ODE's flow. */
import * as tf from "@tensorflow/tfjs-core";
import { compile, dotEach, forEachExample, vjp } from "../engine";
import { map, type NdArray, ndarray, range, sizeOf, zeros } from "./ndarray";
import { integrate, type OdeOptions } from "./ode";
import type { Key } from "./random";
import { LOG_SQRT_2PI } from "./special";
import { squaredNorms } from "./statistics";

/** dx/dt for x as [B, …] and time as [B]. Examples must not interact. */
export type Velocity = (x: tf.Tensor, time: tf.Tensor, condition?: tf.Tensor) => tf.Tensor;

export interface FlowDensityOptions extends OdeOptions {
  velocity: Velocity;
  condition?: NdArray;
  /** The log-density of each example at time `to`, as [B]. */
  endLogProb(end: NdArray): NdArray | Promise<NdArray>;
  key: Key;
  /** Hutchinson's probes for the trace. By default it is exact up to 16 values, with 1 probe above. */
  probes?: number | "exact";
}

/** The log-density of each example under N(0, deviation² I), as [B]. */
export function normalLogProb(x: NdArray, deviation = 1): NdArray {
  const constant = sizeOf(x.shape.slice(1)) * (LOG_SQRT_2PI + Math.log(deviation));
  return ndarray(squaredNorms(x).map((squares) => -squares / (2 * deviation ** 2) - constant));
}

/**
 * The log-density, as [B], of examples `x` at time `from`:
 *
 *     ln p(x) = ln p_end(x_end) + ∫ tr(∂v/∂x) dt
 *
 * The trace is Σ eᵀ (∂v/∂x) e over the unit vectors, or the mean of that over random signs e.
 *
 * @see Grathwohl et al. (2019), "FFJORD".
 */
export async function flowLogDensity(x: NdArray, options: FlowDensityOptions): Promise<NdArray> {
  const { velocity, condition, key } = options;
  const size = sizeOf(x.shape.slice(1));
  const { probes = size <= 16 ? "exact" : 1 } = options;
  const directions = range(0, probes === "exact" ? size : probes).map((probe) =>
    probes === "exact"
      ? map(x, (_, i) => +(i % size === probe))
      : key.child("probe", probe).draw(x.shape, (s) => (2 * s.integer(2) - 1) / Math.sqrt(probes)),
  );
  using slopes = compile((at: tf.Tensor, time: tf.Tensor, es: tf.Tensor[], given?: tf.Tensor) => {
    const f = (y: tf.Tensor): tf.Tensor => velocity(y, forEachExample(time, y), given);
    return [f(at), tf.addN(es.map((e) => dotEach(e, vjp(f, at, e))))];
  });
  const [end, gain] = await integrate(
    ([at], time) => slopes(at, time, directions, condition),
    [x, zeros([x.shape[0]])],
    options,
  );
  return map(await options.endLogProb(end), (value, i) => value + gain.data[i]);
}
