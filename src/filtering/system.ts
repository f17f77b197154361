/** A model with its observations. Every thread builds its own, from the same plain `Job`. */
import { messageOf, suggest, UserError } from "../errors";
import type { FieldConfig } from "./config";
import { Dynamics } from "./dynamics";
import { fieldGrid, modesOf } from "./grid";
import { type Rows, spectrum } from "./linear";
import { BUILT_IN, type FieldModel, type Parameters } from "./model";
import { type Observation, observe, sensorNoise } from "./observations";
import { type Interval, timeline } from "./timeline";

export interface Job {
  config: FieldConfig & { timeStep: number };
  /** The file that exports the user's model. */
  module?: string;
  /** The first is at the start, and holds no readings unless the user's first does. */
  schedule: { time: number; sensors: Rows; readings: readonly number[] }[];
}

export interface System {
  config: Job["config"];
  model: FieldModel;
  parameters: Parameters;
  dynamics: Dynamics;
  intervals: Interval[];
  /** One at the end of each interval. */
  observations: Observation[];
}

function loadModel(file: string): FieldModel {
  let model: FieldModel | undefined;
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    model = require(file).model;
  } catch (error) {
    throw new UserError(`Cannot load the model ${file}: ${messageOf(error).split("\n")[0]}`);
  }
  if (model?.grid && typeof model.equation === "function") return model;
  throw new UserError(`${file} must export "model", with a grid and an equation.`);
}

/** The user's own model, given as it is or by its file, or else the one that the config names. */
export function resolveModel(config: FieldConfig, own?: FieldModel | string): FieldModel {
  const { name, nodes, domain, boundary } = config.model;
  if (own) {
    if (!(name ?? nodes ?? domain ?? boundary))
      return typeof own === "string" ? loadModel(own) : own;
    throw new UserError("model: with your own model, the config can set only model.parameters.");
  }
  if (!name) throw new UserError("model.name: this key is required. Choose from: heat, amari.");
  const builtIn = BUILT_IN[name];
  const grid = fieldGrid({
    nodes: nodes ?? builtIn.nodes,
    domain: domain ?? builtIn.domain,
    boundary: boundary ?? builtIn.boundary,
  });
  return { grid, parameters: builtIn.parameters, equation: (at) => builtIn.equation(grid, at) };
}

/** Refuses unknown parameters, and an equation that cannot be simulated. */
export function checkModel(model: FieldModel, config: FieldConfig): void {
  const known = Object.keys(model.parameters ?? {});
  const nonnegative = config.model.name ? BUILT_IN[config.model.name].nonnegative : [];
  const given = {
    "model.parameters": config.model.parameters,
    "smooth.estimate": config.smooth.estimate,
  };
  for (const [section, values] of Object.entries(given)) {
    for (const [name, value] of Object.entries(values)) {
      if (!known.includes(name)) {
        throw new UserError(`${section}.${name}: unknown parameter. ${suggest(name, known)}`);
      }
      if (nonnegative.includes(name) && [value].flat()[0] < 0) {
        throw new UserError(
          `${section}.${name}: must be at least 0, got ${JSON.stringify(value)}.`,
        );
      }
    }
  }
  const equation = model.equation({ ...model.parameters, ...config.model.parameters });
  if (equation.kernel && model.grid.boundary !== "periodic") {
    throw new UserError("model.boundary: an equation with a kernel needs periodic ends.");
  }
  const { linear, noise } = new Dynamics(model.grid, equation);
  if (![linear, noise].flat().every((row) => row.every(Number.isFinite))) {
    throw new UserError(
      "The equation's linear part or noise is not finite. Check model.parameters.",
    );
  }
  if (!isCovariance(noise)) {
    throw new UserError("The equation's noise must be symmetric, with no negative eigenvalue.");
  }
}

/** Whether a matrix is symmetric, with eigenvalues of at least `floor` times the largest. */
export function isCovariance(matrix: Rows | Float64Array, floor = -1e-10): boolean {
  if (!Array.isArray(matrix)) return matrix.every((value) => value >= 0);
  const { values } = spectrum(matrix);
  const largest = values.at(-1)!;
  const symmetric = matrix.every((row, i) =>
    row.every((value, j) => Math.abs(value - matrix[j][i]) <= 1e-9 * largest),
  );
  return symmetric && values[0] >= floor * largest;
}

export function buildSystem({ config, schedule }: Job, model: FieldModel): System {
  const { grid } = model;
  const parameters = { ...model.parameters, ...config.model.parameters };
  const noise = sensorNoise(config.noise);
  const times = schedule.map(({ time }) => time);
  return {
    config,
    model,
    parameters,
    dynamics: new Dynamics(grid, model.equation(parameters)),
    intervals: timeline(times, config.timeStep, config.frames),
    observations: schedule.map((entry) =>
      observe(model, noise, { ...entry, sensors: entry.sensors.map((row) => modesOf(grid, row)) }),
    ),
  };
}
