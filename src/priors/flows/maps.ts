/** Increasing maps of single values, whose parameters a conditioner supplies. */
import * as tf from "@tensorflow/tfjs-core";
import { inverseSpline, spline, type SplineOptions, splineSize } from "../../math/spline";

/** Parameters are [size, …], against values as […]. All zeros give the identity. */
export interface MonotoneMap {
  readonly size: number;
  forward(x: tf.Tensor, parameters: tf.Tensor): { value: tf.Tensor; logSlope: tf.Tensor };
  inverse(y: tf.Tensor, parameters: tf.Tensor): tf.Tensor;
}

/** Close to x near zero, and never beyond ±bound. */
export function softClip(x: tf.Tensor, bound: number): tf.Tensor {
  return tf.mul(tf.tanh(tf.div(x, bound)), bound);
}

/** y = x − t */
export const additiveMap: MonotoneMap = {
  size: 1,
  forward: (x, shift) => ({ value: tf.sub(x, tf.squeeze(shift, [0])), logSlope: tf.zerosLike(x) }),
  inverse: (y, shift) => tf.add(y, tf.squeeze(shift, [0])),
};

/** y = (x − t) e⁻ˢ, with s kept within ±bound so that an outlier cannot overflow it. */
export function affineMap(bound = 5): MonotoneMap {
  return {
    size: 2,
    forward(x, parameters) {
      const [shift, raw] = tf.unstack(parameters);
      const logSlope = tf.neg(softClip(raw, bound));
      return {
        value: tf.mul(tf.sub(x, shift), tf.exp(logSlope)),
        logSlope: tf.broadcastTo(logSlope, x.shape),
      };
    },
    inverse(y, parameters) {
      const [shift, raw] = tf.unstack(parameters);
      return tf.add(tf.mul(y, tf.exp(softClip(raw, bound))), shift);
    },
  };
}

export function splineMap(options: SplineOptions): MonotoneMap {
  return {
    size: splineSize(options),
    forward(x, parameters) {
      const { value, slope } = spline(x, parameters, options);
      return { value, logSlope: tf.log(slope) };
    },
    inverse: (y, parameters) => inverseSpline(y, parameters, options),
  };
}

/** One map after another, each with its own share of the parameters. */
export function chainMaps(maps: readonly MonotoneMap[]): MonotoneMap {
  const sizes = maps.map(({ size }) => size);
  return {
    size: sizes.reduce((a, b) => a + b),
    forward: (x, parameters) =>
      tf.split(parameters, sizes).reduce(
        ({ value, logSlope }, own, i) => {
          const next = maps[i].forward(value, own);
          return { value: next.value, logSlope: tf.add(logSlope, next.logSlope) };
        },
        { value: x, logSlope: tf.zerosLike(x) },
      ),
    inverse: (y, parameters) =>
      tf.split(parameters, sizes).reduceRight((x, own, i) => maps[i].inverse(x, own), y),
  };
}
