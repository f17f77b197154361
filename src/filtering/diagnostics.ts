/**
 * Whether chains agree, and how many independent draws they are worth. Each chain is split in two,
 * so that drift within one shows as disagreement.
 *
 * @see Gelman et al. (2013), Bayesian Data Analysis, third edition, sections 11.4 and 11.5
 */
import { mean } from "../math/statistics";
import { dot, type Vector } from "./linear";

export interface Diagnosis {
  mean: number;
  std: number;
  /** Near 1 if the chains agree. Absent, like `ess`, for a constant. */
  rHat?: number;
  ess?: number;
}

export function diagnose(chains: readonly Vector[]): Diagnosis {
  const length = Math.floor(chains[0].length / 2);
  const halves = chains.flatMap((chain) => [chain.subarray(0, length), chain.subarray(-length)]);
  const means = halves.map(mean);
  const centred = halves.map((half, i) => half.map((value) => value - means[i]));
  const covariance = (lag: number): number =>
    mean(centred.map((half) => dot(half.subarray(lag), half) / length));
  const centre = mean(means);
  const between = (mean(means.map((m) => (m - centre) ** 2)) * means.length) / (means.length - 1);
  const variance = covariance(0) + between;
  const within = (covariance(0) * length) / (length - 1);
  const moments = { mean: mean(chains.map(mean)), std: Math.sqrt(variance) };
  if (moments.std <= 1e-9 * Math.abs(centre)) return moments;

  // Geyer's rule: add up pairs of autocorrelations while they are positive, and never let them rise.
  const correlation = (lag: number): number =>
    lag === 0 ? 1 : 1 - (within - covariance(lag)) / variance;
  let [time, pair] = [-1, Infinity];
  for (let lag = 0; lag + 1 < length; lag += 2) {
    pair = Math.min(pair, correlation(lag) + correlation(lag + 1));
    if (pair <= 0) break;
    time += 2 * pair;
  }
  const ess = (halves.length * length) / Math.max(time, 1);
  return { ...moments, rHat: Math.sqrt(variance / within), ess };
}
