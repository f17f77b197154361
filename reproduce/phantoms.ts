/** Random phantoms: slices through a head-like ellipsoid that holds smaller ones. */
import type { Key, NdArray } from "../index";
import { concatRows, range, tabulate } from "../src/math/ndarray";
import type { Stream } from "../src/math/random";
import { clamp } from "../src/math/statistics";

export const SIDE = 32;

/** A density on the cube [−1, 1]³. */
type Field = (x: number, y: number, z: number) => number;

function between(stream: Stream, low: number, high: number): number {
  return low + (high - low) * stream.uniform();
}

/** Turned about the z axis, with an edge about one pixel wide. */
function ellipsoid(
  stream: Stream,
  offset: number,
  radii: [number, number],
  density: number,
): Field {
  const [cx, cy, cz] = range(0, 3).map(() => between(stream, -offset, offset));
  const [a, b, c] = range(0, 3).map(() => between(stream, ...radii));
  const angle = between(stream, 0, Math.PI);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return (x, y, z) => {
    const [u, v] = [(x - cx) * cos + (y - cy) * sin, (y - cy) * cos - (x - cx) * sin];
    const distance = Math.sqrt((u / a) ** 2 + (v / b) ** 2 + ((z - cz) / (2 * c)) ** 2);
    return density * clamp(0.5 + ((1 - distance) * Math.min(a, b) * SIDE) / 2, 0, 1);
  };
}

/** The slices [depths, SIDE, SIDE, 1] of one phantom, in [0, 1]. */
export function phantomSlices(key: Key, depths: readonly number[]): NdArray {
  const stream = key.stream();
  const head = ellipsoid(stream, 0.05, [0.7, 0.92], between(stream, 0.3, 0.5));
  const organs = range(0, 6).map(() =>
    ellipsoid(stream, 0.4, [0.1, 0.35], between(stream, -0.25, 0.45)),
  );
  const position = (index: number): number => (2 * (index % SIDE) + 1) / SIDE - 1;
  return tabulate([depths.length, SIDE, SIDE, 1], (i) => {
    const [x, y, z] = [
      position(i),
      position(Math.floor(i / SIDE)),
      depths[Math.floor(i / SIDE ** 2)],
    ];
    return clamp(
      organs.reduce((total, organ) => total + organ(x, y, z), head(x, y, z)),
      0,
      1,
    );
  });
}

/** One slice from each of `count` phantoms. */
export function phantoms(count: number, key: Key): NdArray {
  const depths = key.uniform([count], -0.5, 0.5).data;
  return concatRows(range(0, count).map((i) => phantomSlices(key.child(i), [depths[i]])));
}

/** Complex images [count, SIDE, SIDE, 2], each with a phase that changes linearly across it. */
export function withPhase({ shape, data }: NdArray, key: Key): NdArray {
  const ramps = key.child("phase").uniform([shape[0], 3], -1, 1).data;
  return tabulate(shape.with(3, 2), (i) => {
    const pixel = Math.floor(i / 2);
    const at = 3 * Math.floor(pixel / SIDE ** 2);
    const [y, x] = [Math.floor(pixel / SIDE) % SIDE, pixel % SIDE].map(
      (index) => (2 * index) / SIDE - 1,
    );
    const phase = ramps[at] + ramps[at + 1] * x + ramps[at + 2] * y;
    return data[pixel] * (i % 2 === 0 ? Math.cos(phase) : Math.sin(phase));
  });
}
