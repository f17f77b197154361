/** Hyvärinen and Smith (2013), "Pairwise Likelihood Ratios for Estimation of Non-Gaussian Structural Equation Models". */
import { ndarray } from "../../../src/math/ndarray";
import { columnMoments, mean } from "../../../src/math/statistics";

function standardized(values: Float64Array): Float64Array {
  const moments = columnMoments(ndarray(values));
  return values.map((value) => (value - moments.mean[0]) / (moments.deviation[0] || 1));
}

export function correlation(x: Float64Array, y: Float64Array): number {
  const [u, v] = [x, y].map(standardized);
  return mean(u.map((value, i) => value * v[i]));
}

/** Hyvärinen's approximation to the entropy of the standardised values, less a Gaussian's. */
function entropy(values: Float64Array): number {
  const u = standardized(values);
  const logCosh = mean(
    u.map((v) => Math.abs(v) + Math.log1p(Math.exp(-2 * Math.abs(v))) - Math.LN2),
  );
  return (
    -79.047 * (logCosh - 0.37457) ** 2 -
    7.4129 * mean(u.map((v) => v * Math.exp((-v * v) / 2))) ** 2
  );
}

/** The log-likelihood ratio of a linear x → y to a linear y → x. */
export function linearDirection(first: Float64Array, second: Float64Array): number {
  const [x, y] = [first, second].map(standardized);
  const r = correlation(x, y);
  const cost = (cause: Float64Array, effect: Float64Array): number =>
    entropy(cause) + entropy(effect.map((value, i) => value - r * cause[i]));
  return cost(y, x) - cost(x, y);
}
