import { columnMoments } from "../../src/math/statistics";

/** The mean, and the covariance row by row, of samples [count, …]. */
export function moments(samples) {
  const { mean } = columnMoments(samples);
  const [count, size] = [samples.shape[0], mean.length];
  const covariance = new Float64Array(size * size);
  for (let n = 0; n < count; n++) {
    const centered = mean.map((center, i) => samples.data[n * size + i] - center);
    for (let i = 0; i < size * size; i++) {
      covariance[i] += (centered[Math.floor(i / size)] * centered[i % size]) / count;
    }
  }
  return { mean, covariance };
}
