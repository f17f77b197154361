/** Lloyd's k-means, seeded as in Arthur and Vassilvitskii (2007), "k-means++". */
import { type NdArray, ndarray, range, takeRows } from "./ndarray";
import type { Key } from "./random";
import { squaredDistance } from "./statistics";

export interface Clusters {
  /** [k, size] */
  centers: NdArray;
  /** The nearest centre of each point. */
  labels: Int32Array;
}

/** Clusters the rows of [count, size]. With fewer than k distinct rows, some clusters stay empty. */
export function kMeans(points: NdArray, k: number, key: Key, iterations = 10): Clusters {
  const [count, size] = points.shape;
  const centers = ndarray(new Float64Array(k * size), [k, size]);
  const [labels, distances] = [new Int32Array(count), new Float64Array(count).fill(Infinity)];
  const offer = (cluster: number): void => {
    for (let i = 0; i < count; i++) {
      const distance = squaredDistance(points, i, centers, cluster, size);
      if (distance >= distances[i]) continue;
      distances[i] = distance;
      labels[i] = cluster;
    }
  };

  const stream = key.stream();
  for (const cluster of range(0, k)) {
    const chosen = cluster === 0 ? stream.integer(count) : stream.categorical(distances);
    centers.data.set(takeRows(points, [chosen]).data, cluster * size);
    offer(cluster);
  }
  for (let round = 0; round < iterations; round++) {
    const members = new Int32Array(k);
    labels.forEach((cluster, i) => {
      const share = 1 / ++members[cluster];
      for (let j = 0; j < size; j++) {
        const at = cluster * size + j;
        centers.data[at] += share * (points.data[i * size + j] - centers.data[at]);
      }
    });
    distances.fill(Infinity);
    range(0, k).forEach(offer);
  }
  return { centers, labels };
}
