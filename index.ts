/** The public API. All that is exported here keeps working in later releases. */

// Training, and opening what was trained
export { loadPrior, type LoadOptions, type TrainedPrior } from "./trainers/load";
export { resume, train, type TrainOptions, type TrainResult } from "./trainers/train";
export { arrayDataset, type DataLayout, type Dataset, type Rows } from "./src/data/dataset";
export type { DataSpec } from "./src/data/spec";

// Using a prior
export type { Denoiser, NoiseSchedule, Prior } from "./src/priors/prior";
export { sample, type SampleOptions } from "./src/samplers/sample";
export type { Noise } from "./src/inverse/noise";
export type { Operator } from "./src/inverse/operator";
export { buildOperator } from "./src/inverse/operators";
export { type Problem, simulate } from "./src/inverse/problem";
export { type Solution, solve, type SolveOptions } from "./src/inverse/solve";

// The engine, arrays and randomness
export { compile, type Compiled, configureEngine, type EngineOptions } from "./src/engine";
export { type NdArray, ndarray } from "./src/math/ndarray";
export { Key } from "./src/math/random";

export { RunError, UserError } from "./src/errors";
export type { Progress, Reporter } from "./src/reporter";
