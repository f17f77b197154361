/**
 * Monotone rational-quadratic splines on [−bound, bound], continued as straight lines. In a bin that
 * starts at (x₀, y₀), with width w, height h, mean slope s = h/w and end slopes d₀ and d₁:
 *
 *     e = (x − x₀)/w,   D = s + (d₀ + d₁ − 2s) e (1 − e)
 *     y = y₀ + h (s e² + d₀ e (1 − e))/D,   dy/dx = s² (d₁ e² + 2s e (1 − e) + d₀ (1 − e)²)/D²
 *
 * Parameters are [size, …], against x as […]. With the short axis first, every operation runs over
 * long rows. All zeros give the identity.
 *
 * @see Durkan et al. (2019), "Neural Spline Flows".
 */
import * as tf from "@tensorflow/tfjs-core";
import { stopGradient } from "../engine";
import { range } from "./ndarray";

export interface SplineOptions {
  bins: number;
  bound: number;
  /** Learn the slopes of the two straight tails, which are otherwise 1. */
  freeTails?: boolean;
}

/** The least share of the interval that a bin takes. */
const LEAST_SHARE = 1e-3;

/** The slope at a knot stays within e to the ± this. */
const LOG_SLOPE_BOUND = 7;

/** Close to x near zero, and never beyond ±bound. */
export function softClip(x: tf.Tensor, bound: number): tf.Tensor {
  return tf.mul(tf.tanh(tf.mul(x, 1 / bound)), bound);
}

/** The number of parameters: each bin's width and height, then the slopes. */
export function splineSize({ bins, freeTails }: SplineOptions): number {
  return 3 * bins + (freeTails ? 1 : -1);
}

interface Interval {
  start: tf.Tensor;
  length: tf.Tensor;
}

interface Bin {
  across: Interval;
  up: Interval;
  d0: tf.Tensor;
  d1: tf.Tensor;
}

/** The bin that holds each value, searched for along the x or the y axis. */
function findBin(
  value: tf.Tensor,
  axis: "x" | "y",
  parameters: tf.Tensor,
  options: SplineOptions,
): Bin {
  const { bins, bound, freeTails } = options;
  const [rawSizes, rawSlopes] = tf.split(parameters, [2 * bins, -1]);
  const [rest, rows] = [parameters.shape.slice(1), range(0, bins)];
  const [least, free] = [2 * bound * LEAST_SHARE, 2 * bound * (1 - bins * LEAST_SHARE)];
  const column = (values: number[]): tf.Tensor => tf.tensor(values, [bins, ...rest.map(() => 1)]);
  const total = (x: tf.Tensor): tf.Tensor => tf.sum(x, 0);

  // Widths beside heights, as [bins, 2, …]: a softmax whose division waits until a bin is chosen.
  const raw = tf.reshape(rawSizes, [bins, 2, ...rest]);
  const masses = tf.exp(tf.sub(raw, stopGradient(tf.max(raw, 0))));
  const unit = tf.div(free, total(masses));

  const searched = axis === "x" ? 0 : 1;
  const triangle = tf.tensor2d(rows.map((k) => rows.map((j) => +(j <= k))));
  const own = tf.reshape(tf.slice(masses, [0, searched], [-1, 1]), [bins, -1]);
  const ends = tf.add(
    tf.mul(tf.reshape(tf.matMul(triangle, own), [bins, ...rest]), tf.slice(unit, searched, 1)),
    column(rows.map((k) => (k === bins - 1 ? Infinity : (k + 1) * least - bound))),
  );
  const before = stopGradient(tf.cast(tf.lessEqual(ends, value), "float32"));
  const index = total(before);
  const at = stopGradient(tf.cast(tf.equal(index, column(rows)), "float32"));

  const [passed, held] = [before, at].map((mask) =>
    tf.mul(total(tf.mul(tf.expandDims(mask, 1), masses)), unit),
  );
  const starts = tf.unstack(tf.add(passed, tf.sub(tf.mul(index, least), bound)));
  const lengths = tf.unstack(tf.add(held, least));
  const [across, up] = [0, 1].map((i) => ({ start: starts[i], length: lengths[i] }));
  const [d0, d1] = [0, 1].map((side) => {
    // Without free tails the outer knots have no parameter, so the sum there is 0 and the slope 1.
    const picked = freeTails
      ? tf.mul(at, tf.slice(rawSlopes, side, bins))
      : tf.mul(tf.slice(at, 1 - side, bins - 1), rawSlopes);
    return tf.exp(softClip(total(picked), LOG_SLOPE_BOUND));
  });
  return { across, up, d0, d1 };
}

/** The share of the bin's height that is reached at e, and dy/dx there. */
function withinBin(
  { across, up, d0, d1 }: Bin,
  e: tf.Tensor,
): { share: tf.Tensor; slope: tf.Tensor } {
  const s = tf.div(up.length, across.length);
  const rest = tf.sub(1, e);
  const [left, right] = [tf.mul(d0, rest), tf.mul(d1, e)];
  // D as a sum of two positive terms, e·rising + (1 − e)·falling, so that nothing cancels.
  const [rising, falling] = [tf.add(tf.mul(s, e), left), tf.add(tf.mul(s, rest), right)];
  const reached = tf.mul(e, rising);
  const denominator = tf.add(reached, tf.mul(rest, falling));
  const numerator = tf.add(tf.mul(e, falling), tf.mul(rest, rising));
  return {
    share: tf.div(reached, denominator),
    slope: tf.mul(tf.square(tf.div(s, denominator)), numerator),
  };
}

export function spline(
  x: tf.Tensor,
  parameters: tf.Tensor,
  options: SplineOptions,
): { value: tf.Tensor; slope: tf.Tensor } {
  const bin = findBin(x, "x", parameters, options);
  const { across, up } = bin;
  const offset = tf.sub(x, across.start);
  const e = tf.clipByValue(tf.div(offset, across.length), 0, 1);
  const { share, slope } = withinBin(bin, e);
  const beyond = tf.mul(slope, tf.sub(offset, tf.mul(e, across.length)));
  return { value: tf.add(tf.add(up.start, tf.mul(share, up.length)), beyond), slope };
}

export function inverseSpline(
  y: tf.Tensor,
  parameters: tf.Tensor,
  options: SplineOptions,
): tf.Tensor {
  const bin = findBin(y, "y", parameters, options);
  const { across, up, d0, d1 } = bin;
  const offset = tf.sub(y, up.start);
  const r = tf.clipByValue(tf.div(offset, up.length), 0, 1);
  // With b = (1 − r) d₀ − r d₁, the root is e = 2sr/(2sr + b + √(b² + 4s² r (1 − r))).
  const twice = tf.mul(tf.div(up.length, across.length), 2);
  const [near, far] = [tf.mul(twice, r), tf.mul(twice, tf.sub(1, r))];
  const b = tf.sub(tf.mul(tf.sub(1, r), d0), tf.mul(r, d1));
  const root = tf.sqrt(tf.add(tf.square(b), tf.mul(near, far)));
  // For b < 0 that cancels, and 1 − e has the mirrored form.
  const rising = tf.greater(b, 0);
  const side = tf.where(rising, near, far);
  const part = tf.div(side, tf.add(side, tf.add(root, tf.where(rising, b, tf.neg(b)))));
  const e = tf.where(rising, part, tf.sub(1, part));
  const beyond = tf.div(tf.sub(offset, tf.mul(r, up.length)), withinBin(bin, e).slope);
  return tf.add(tf.add(across.start, tf.mul(e, across.length)), beyond);
}
