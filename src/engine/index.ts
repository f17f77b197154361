export { compile, type Compiled, eager } from "./compile";
export * from "./ops";
export {
  configureEngine,
  DEVICES,
  type EngineInfo,
  engineInfo,
  type EngineOptions,
} from "./runtime";
export { assignArray, toArray, toTensor } from "./tensorflow";
export { type Fed, type Fetched, mapLeaves } from "./tree";
