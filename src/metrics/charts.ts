/** The charts of an evaluation. Users' text goes only into titles and data values. */
import type { Chart } from "../formats/chart";
import { columnOf, type NdArray, range, sizeOf } from "../math/ndarray";
import { quantile } from "../math/statistics";

/** Sets of examples, by their name in the legend. */
export type Sets = Record<string, NdArray>;

const BINS = 30;
const COLOURS = ["#3b6fb6", "#e8743b"];
const AXIS = { titleLimit: 280, tickCount: 4, labelOverlap: true, grid: false };

function colourOf(sets: object): { field: string; type: "nominal"; title: null; scale: object } {
  return {
    field: "set",
    type: "nominal",
    title: null,
    scale: { domain: Object.keys(sets), range: COLOURS },
  };
}

/** An interval that shows the bulk of every set, however far a few values stray. */
function bulk(lists: ArrayLike<number>[]): [number, number] {
  const low = Math.min(...lists.map((values) => quantile(values, 0.002)));
  const high = Math.max(...lists.map((values) => quantile(values, 0.998)));
  const margin = (high - low) / 20 || Math.abs(high) / 20 || 1;
  return [low - margin, high + margin];
}

export function curveChart(
  title: string,
  points: { step: number; name: string; value: number }[],
): Chart {
  const scale = points.every(({ value }) => value > 0) ? { type: "log" as const } : { zero: false };
  return {
    title,
    width: 420,
    height: 220,
    data: { values: points },
    mark: { type: "line", point: points.length < 30 },
    encoding: {
      x: { field: "step", type: "quantitative" },
      y: {
        field: "value",
        type: "quantitative",
        title: null,
        scale: { ...scale, nice: false, padding: 6 },
      },
      color: { field: "name", type: "nominal", title: null, scale: { range: COLOURS } },
    },
  };
}

/** Histograms of several lists of numbers, laid over each other. */
export function histogramChart(title: string, lists: Record<string, ArrayLike<number>>): Chart {
  const [low, high] = bulk(Object.values(lists));
  const width = (high - low) / BINS;
  const values = Object.entries(lists).flatMap(([set, list]) => {
    const counts = new Float64Array(BINS);
    for (let i = 0; i < list.length; i++) counts[Math.floor((list[i] - low) / width)]++;
    return range(0, BINS + 1).map((bin) => ({
      set,
      x: low + bin * width,
      share: (counts[bin] ?? 0) / list.length,
    }));
  });
  return {
    width: 190,
    height: 110,
    data: { values },
    mark: { type: "area", interpolate: "step-after", opacity: 0.5 },
    encoding: {
      x: {
        field: "x",
        type: "quantitative",
        title,
        axis: AXIS,
        scale: { domain: [low, high], nice: false, zero: false },
      },
      y: { field: "share", type: "quantitative", stack: null, axis: null },
      color: colourOf(lists),
    },
  };
}

function grid(charts: Chart[], columns: number): Chart {
  return { concat: charts, columns } as Chart;
}

/** One histogram for each of the named columns, which are the first ones. */
export function marginalChart(names: readonly string[], sets: Sets): Chart {
  const lists = (index: number): Record<string, number[]> =>
    Object.fromEntries(Object.entries(sets).map(([set, rows]) => [set, columnOf(rows, index)]));
  return grid(
    names.map((name, index) => histogramChart(name, lists(index))),
    4,
  );
}

/** A scatter plot for each pair of the named columns, with equally many points of each set. */
export function pairChart(names: readonly string[], sets: Sets): Chart {
  const single = names.length === 2;
  const count = Math.min(single ? 2000 : 400, ...Object.values(sets).map(({ shape }) => shape[0]));
  const columns = names.map((_, index) => Object.values(sets).map((rows) => columnOf(rows, index)));
  const axis = (field: string, index: number): object => {
    const scale = { domain: bulk(columns[index]), nice: false, zero: false };
    return { field, type: "quantitative", title: names[index], axis: AXIS, scale };
  };
  const panel = (a: number, b: number): Chart => ({
    width: single ? 420 : 170,
    height: single ? 420 : 170,
    data: {
      values: range(0, count).flatMap((row) =>
        Object.keys(sets).map((set, s) => ({ set, x: columns[a][s][row], y: columns[b][s][row] })),
      ),
    },
    mark: { type: "circle", size: 10, opacity: 0.6, clip: true },
    encoding: { x: axis("x", a), y: axis("y", b), color: colourOf(sets) },
  });
  return grid(
    names.flatMap((_, b) => range(0, b).map((a) => panel(a, b))),
    4,
  );
}

/** The first channel of a few signals [count, length, …] from each set, side by side. */
export function signalChart(sets: Sets): Chart {
  const values = Object.entries(sets).flatMap(([set, { shape, data }]) => {
    const [count, length] = shape;
    const channels = sizeOf(shape.slice(2));
    return range(0, Math.min(count, 6) * length).map((i) => ({
      set,
      example: Math.floor(i / length),
      position: i % length,
      value: data[i * channels],
    }));
  });
  return {
    width: 400,
    height: 200,
    data: { values },
    mark: { type: "line", strokeWidth: 1 },
    encoding: {
      column: { field: "set", type: "nominal", title: null },
      x: { field: "position", type: "quantitative", scale: { nice: false } },
      y: { field: "value", type: "quantitative", scale: { zero: false } },
      color: { field: "example", type: "nominal", legend: null },
    },
  };
}
