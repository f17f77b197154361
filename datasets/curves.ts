/** Synthetic signals for learning from corrupted data: random curves, and piecewise smooth lines. */
import { concatRows, type NdArray, range, tabulate } from "../src/math/ndarray";
import type { Key } from "../src/math/random";
import { sum } from "../src/math/statistics";

export interface CurveOptions {
  dimensions?: number;
  /** How fast the harmonics fall, and how many there are. */
  smoothness: number;
  harmonics: number;
}

const GRID = 1024;

/**
 * Draws points of one random curve. Each coordinate is Σₖ aₖ k^−α sin 2π(k bₖ u + cₖ) for u in [0, 1],
 * stretched to [−2, 2]. `key` fixes the curve (Rozet et al., 2024).
 */
export function randomCurve(
  { dimensions = 5, smoothness, harmonics }: CurveOptions,
  key: Key,
): (count: number, points: Key) => NdArray {
  const coordinates = range(0, dimensions).map((j) => {
    const [a, b, c] = ["a", "b", "c"].map((name) => key.child(j, name).uniform([harmonics]).data);
    const raw = (u: number): number =>
      sum(
        range(0, harmonics).map(
          (k) =>
            a[k] * (k + 1) ** -smoothness * Math.sin(2 * Math.PI * ((k + 1) * b[k] * u + c[k])),
        ),
      );
    const values = range(0, GRID + 1).map((i) => raw(i / GRID));
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return (u: number): number => (4 * (raw(u) - low)) / (high - low) - 2;
  });
  return (count, points) => {
    const u = points.uniform([count]).data;
    return tabulate([count, dimensions], (i) =>
      coordinates[i % dimensions](u[Math.floor(i / dimensions)]),
    );
  };
}

/** Three segments on [0, 4), each a parabola plus a small wave (Böck, Syed and Utschick, 2024, Eq. 63). */
export function piecewiseSmooth(count: number, key: Key, length = 256): NdArray {
  const signals = range(0, count).map((n) => {
    const stream = key.child(n).stream();
    const breaks = [2 * stream.uniform(), 2 + 2 * stream.uniform()];
    const segments = range(0, 3).map(() => {
      const [h0, h1, h2] = range(0, 3).map(() => (stream.integer(2) ? 0.4 : -0.4));
      const [amplitude, phase] = [0.1 * stream.normal(), 2 * Math.PI * stream.uniform()];
      return (t: number): number =>
        h0 + h1 * t + h2 * t * t + amplitude * Math.sin(4 * Math.PI * t + phase);
    });
    return tabulate([1, length], (i) => {
      const t = (4 * i) / length;
      return segments[breaks.filter((at) => at <= t).length](t);
    });
  });
  return concatRows(signals);
}
