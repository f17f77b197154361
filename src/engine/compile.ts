import * as tf from "@tensorflow/tfjs-core";
import type { NdArray } from "../math/ndarray";
import { leafArray, Programs, traceProgram } from "./program";
import { resident, setResident } from "./resident";
import { loadRuntime } from "./runtime";
import { assignArray, toTensor } from "./tensorflow";
import { isTracing } from "./trace";
import { type Fed, type Fetched, mapLeaves } from "./tree";

/** A function that runs as one graph. Disposing of it frees its graphs; it compiles again if called. */
export interface Compiled<Args extends unknown[], Result> extends Disposable {
  (...args: Fed<Args> & unknown[]): Promise<Fetched<Result>>;
}

function runEagerly<Args extends unknown[]>(
  fn: (...args: Args) => unknown,
  args: unknown[],
): unknown {
  let result: unknown;
  tf.tidy(() => {
    const tensors = mapLeaves(args, (leaf) => toTensor(leafArray(leaf))) as Args;
    result = mapLeaves(fn(...tensors), leafArray);
  });
  return result;
}

export interface CompileOptions {
  /** Leaves assigned variables on the GPU, where that is possible, until `fetchVariables`. */
  resident?: boolean;
}

/** A function, ready to run on arguments of one set of shapes. */
interface Program {
  run(arrays: NdArray[], args: unknown[]): Promise<unknown>;
  release?(): Promise<void>;
}

async function build<Args extends unknown[]>(
  fn: (...args: Args) => unknown,
  args: Fed<Args>,
  options: CompileOptions,
): Promise<Program> {
  const runtime = await loadRuntime();
  if (!runtime.open) return { run: async (_, given) => runEagerly(fn, given) };
  const { graph, results, assigned, bind } = traceProgram(fn, args, runtime);
  // Of ONNX Runtime's providers, only WebGPU's can hand its buffers to Node.
  const stays = options.resident && runtime.device === "webgpu";
  const session = await runtime.open(graph, results, stays ? assigned : 0);
  const { feed, collect } = bind(session.inputs);
  return {
    release: session.release,
    run: async (arrays) => collect(await session.run(feed(arrays))),
  };
}

/** Brings back the variables that `resident` functions left on the GPU. */
export async function fetchVariables(): Promise<void> {
  for (const variable of resident.keys()) if (variable.isDisposed) setResident(variable);
  const variables = [...resident.keys()];
  if (variables.length === 0) return;
  // The binding cannot download a buffer, but a graph can copy it to an ordinary output.
  using copy = compile(() => variables);
  (await copy()).forEach((array, i) => assignArray(variables[i], array));
}

/**
 * Turns TensorFlow.js code into one ONNX graph, traced once for each set of argument shapes.
 *
 * Callers pass and receive arrays, nested in lists and records as they like. Variables are read and
 * assigned on every call. All else that `fn` captures is a constant, so noise, step numbers and
 * rates must be arguments. Strings and booleans among the arguments select a graph of their own.
 *
 *     using norm = compile((x: tf.Tensor) => tf.norm(x));
 *     const { data } = await norm(ndarray([3, 4]));
 */
export function compile<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
  options: CompileOptions = {},
): Compiled<Args, Result> {
  const programs = new Programs((args: Fed<Args>) => build(fn, args, options));
  const run = async (args: Fed<Args>): Promise<Fetched<Result>> => {
    const { program, arrays } = await programs.for(args);
    return (await program.run(arrays, args as unknown[])) as Fetched<Result>;
  };
  const call = (...args: unknown[]): Promise<Fetched<Result>> => {
    if (isTracing()) {
      throw new Error(
        "compile: inside a compiled function, call the plain one, not its compiled form",
      );
    }
    return run(args as Fed<Args>);
  };
  return Object.assign(call, { [Symbol.dispose]: () => programs.release() });
}

/** Runs `fn` like a compiled function, but at once, on the JavaScript backend: for small glue only. */
export function eager<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
  ...args: Fed<Args> & unknown[]
): Fetched<Result> {
  return runEagerly(fn, args) as Fetched<Result>;
}
