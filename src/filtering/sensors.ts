/** The observation operator: for each sensor, its weight on each node. */
import { UserError } from "../errors";
import { readNpy } from "../formats/npy";
import { formatShape, range } from "../math/ndarray";
import { clamp } from "../math/statistics";
import type { FieldConfig } from "./config";
import type { Grid } from "./grid";
import { type Rows, rowsIn, type Vector } from "./linear";

/**
 * The average over a window, cut off at the ends unless the grid is periodic. A window is at least
 * one cell wide, which for a point is linear interpolation between the two nearest nodes.
 */
export function windowAverage(grid: Grid, position: number, width: number): Vector {
  const { nodes, left, spacing, boundary } = grid;
  const [centre, half] = [(position - left) / spacing, Math.max(width / spacing, 1) / 2];
  const [low, high] = [centre - half, centre + half].map((end) =>
    boundary === "periodic" || width < spacing ? end : clamp(end, 0, nodes),
  );
  const weights = new Float64Array(nodes);
  for (let cell = Math.floor(low); cell < high; cell++) {
    const share = (Math.min(high, cell + 1) - Math.max(low, cell)) / (high - low);
    const inside = clamp(cell, 0, nodes - 1);
    if (boundary === "periodic") weights[((cell % nodes) + nodes) % nodes] += share;
    // Beyond an end lies the mirror image of the field, with its sign changed if the end is held at 0.
    else weights[inside] += cell !== inside && boundary === "dirichlet" ? -share : share;
  }
  return weights;
}

function readWeights(file: string, nodes: number, times: number): Rows[] {
  const { shape, data } = readNpy(file);
  const stacked = shape.length === 3 && shape[0] === times;
  if (!(stacked || shape.length === 2) || shape.at(-1) !== nodes || data.length === 0) {
    throw new UserError(
      `sensors.path: ${file} has the shape ${formatShape(shape)}. ` +
        `Give [sensors, ${nodes}], or [${times}, sensors, ${nodes}] for weights that change with time.`,
    );
  }
  const all = Float64Array.from(data);
  if (!all.every(Number.isFinite)) {
    throw new UserError(`sensors.path: ${file} holds a value that is not finite. Correct it.`);
  }
  const count = shape.at(-2)!;
  return range(0, times).map((i) =>
    rowsIn(all.subarray(stacked ? i * count * nodes : 0), count, nodes),
  );
}

/** The operator at each of `times` times. `columns` is the number of sensors in the user's table. */
export function sensorWeights(
  grid: Grid,
  { positions, count, span, width, path }: FieldConfig["sensors"],
  { times, columns }: { times: number; columns?: number },
): Rows[] {
  if ([positions, count ?? span, path].filter(Boolean).length > 1) {
    throw new UserError("sensors: give only one of positions, count (with span) and path.");
  }
  if (path) return readWeights(path, grid.nodes, times);
  const { left, length } = grid;
  const even = count ?? (span && columns);
  if (!positions && !even) {
    throw new UserError(
      "sensors: say where they are, as in positions: [0.2, 0.7], or count: 8 for even spacing.",
    );
  }
  if (width > length) {
    throw new UserError(`sensors.width: ${width} is more than the domain's length, ${length}.`);
  }
  const places =
    positions ??
    range(0, even!).map((i) =>
      span
        ? span[0] + ((span[1] - span[0]) * i) / Math.max(even! - 1, 1)
        : left + ((i + 0.5) * length) / even!,
    );
  const outside = places.find((place) => Math.abs((place - left) / length - 0.5) > 0.5 + 1e-12);
  if (outside !== undefined) {
    throw new UserError(
      `sensors: the position ${outside} lies outside the domain [${left}, ${left + length}]. ` +
        "Move it, or set model.domain.",
    );
  }
  const rows = places.map((place) => windowAverage(grid, place, width));
  return range(0, times).map(() => rows);
}
