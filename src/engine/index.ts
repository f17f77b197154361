export { compile, type Compiled, eager, fetchVariables } from "./compile";
export { DEVICES } from "./devices";
export { Lanes, type SideBySide } from "./lanes";
export * from "./ops";
export { compileByRows, rowsOf } from "./rows";
export { configureEngine, type EngineInfo, engineInfo, type EngineOptions } from "./runtime";
export { assignArray, toArray, toTensor } from "./tensorflow";
export { type Fed, type Fetched, mapLeaves } from "./tree";
