/** Cholesky factors of a batch of matrices, in float64. The products around them suit the engine. */
import { RunError } from "../errors";
import { type NdArray, zeros } from "./ndarray";

/** Rows that are solved together, so that each entry of L is loaded once for all of them. */
const BLOCK = 4;

/** Shares by which the diagonal is raised, in turn, until rounding no longer makes a pivot negative. */
const JITTERS = [0, 1e-6, 1e-5, 1e-4, 1e-3];

/** Solves t ← t L⁻ᵀ on the columns `from` to `to`, for the four rows of `t` that start at `row`. */
function substitute(
  lower: Float64Array,
  size: number,
  t: Float64Array,
  row: number,
  [from, to]: [number, number],
): void {
  const a = row * size;
  const [b, c, d] = [a + size, a + 2 * size, a + 3 * size];
  for (let j = from; j < to; j++) {
    const line = j * size;
    let first = t[a + j];
    let second = t[b + j];
    let third = t[c + j];
    let fourth = t[d + j];
    for (let k = from; k < j; k++) {
      const entry = lower[line + k];
      first -= entry * t[a + k];
      second -= entry * t[b + k];
      third -= entry * t[c + k];
      fourth -= entry * t[d + k];
    }
    const reciprocal = 1 / lower[line + j];
    t[a + j] = first * reciprocal;
    t[b + j] = second * reciprocal;
    t[c + j] = third * reciprocal;
    t[d + j] = fourth * reciprocal;
  }
}

/** Overwrites the lower triangle of C with L, where C = L Lᵀ. False if C is not positive. */
function factorise(matrix: Float64Array, size: number): boolean {
  for (let row = 0; row < size; row += BLOCK) {
    substitute(matrix, size, matrix, row, [0, row]);
    for (let i = row; i < row + BLOCK; i++) {
      for (let j = row; j <= i; j++) {
        let rest = matrix[i * size + j];
        for (let k = 0; k < j; k++) rest -= matrix[i * size + k] * matrix[j * size + k];
        if (i === j && !(rest > 0)) return false;
        matrix[i * size + j] = i === j ? Math.sqrt(rest) : rest / matrix[j * size + j];
      }
    }
  }
  return true;
}

export interface Whitening {
  /** [K, M, M]: U = L⁻ᵀ, so that C⁻¹ = U Uᵀ, and y U is white for rows y of covariance C. */
  factors: NdArray;
  /** ln det C of each matrix. */
  logDeterminants: Float64Array;
}

/**
 * Factorises C = gram + diag(noise) for each of the matrices [K, M, M]. The noise is added in
 * float64, where it is not lost beside a signal 10,000 times as strong.
 */
export function whitening(grams: NdArray, noise: ArrayLike<number>): Whitening {
  const [count, order] = grams.shape;
  const size = BLOCK * Math.ceil(order / BLOCK);
  const [lower, upper] = [new Float64Array(size * size), new Float64Array(size * size)];
  const factors = zeros(grams.shape);
  const logDeterminants = new Float64Array(count);
  for (let k = 0; k < count; k++) {
    const rowAt = (i: number): number => (k * order + i) * order;
    const succeeded = JITTERS.some((jitter) => {
      lower.fill(0);
      for (let i = 0; i < order; i++) {
        lower.set(grams.data.subarray(rowAt(i), rowAt(i) + i), i * size);
        lower[i * size + i] = grams.data[rowAt(i) + i] * (1 + jitter) + noise[i];
      }
      for (let i = order; i < size; i++) lower[i * size + i] = 1;
      return factorise(lower, size);
    });
    if (!succeeded) {
      throw new RunError("A covariance is not positive: its variances are no longer finite.");
    }
    upper.fill(0);
    for (let i = 0; i < size; i++) upper[i * size + i] = 1;
    for (let row = 0; row < size; row += BLOCK) substitute(lower, size, upper, row, [row, size]);
    for (let i = 0; i < order; i++) {
      factors.data.set(upper.subarray(i * size + i, i * size + order), rowAt(i) + i);
      logDeterminants[k] += 2 * Math.log(lower[i * size + i]);
    }
  }
  return { factors, logDeterminants };
}
