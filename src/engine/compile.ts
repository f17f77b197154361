import * as tf from "@tensorflow/tfjs-core";
import { type NdArray, ndarray } from "../math/ndarray";
import { cast } from "./builders";
import { type Data, type DType, Graph, type Target, type Value } from "./graph";
import { resident, setResident } from "./resident";
import { loadRuntime } from "./runtime";
import type { DeviceData } from "./session";
import { assignArray, toArray, toTensor } from "./tensorflow";
import { isTracing, runTraced, Trace } from "./trace";
import { type Fed, type Fetched, type Leaf, mapLeaves } from "./tree";

/** A function that runs as one graph. Disposing of it frees its graphs; it compiles again if called. */
export interface Compiled<Args extends unknown[], Result> extends Disposable {
  (...args: Fed<Args> & unknown[]): Promise<Fetched<Result>>;
}

/** A traced function: its graph, and how the graph's ends match arguments and results. */
export interface Traced {
  trace: Trace;
  inputs: Value[];
  outputs: Value[];
  /** The function's result, with each tensor replaced by its position in `outputs`. */
  layout: unknown;
}

function leafArray(leaf: Leaf): NdArray {
  if (typeof leaf === "number") return ndarray([leaf], []);
  const { shape, data } = leaf instanceof tf.Tensor ? toArray(leaf) : leaf;
  return { shape, data: data instanceof Float64Array ? Float32Array.from(data) : data };
}

function dtypeOf({ data }: NdArray): DType {
  return data instanceof Int32Array ? "int32" : "float32";
}

/** Records what `fn` does to arguments of the shapes of `args`. */
export function traceFunction<Args extends unknown[]>(
  fn: (...args: Args) => unknown,
  args: Fed<Args>,
  target: Target,
): Traced {
  const trace = new Trace(new Graph(target));
  const [inputs, outputs]: Value[][] = [[], []];
  const layout = runTraced(trace, () => {
    const tensors = mapLeaves(args, (leaf) => {
      const array = leafArray(leaf);
      inputs.push(trace.graph.input(`input${inputs.length}`, array.shape, dtypeOf(array)));
      return trace.tensor(inputs.at(-1)!);
    });
    const result = fn(...(tensors as Args));
    if (result instanceof Promise) throw new TypeError("compile: the function must be synchronous");
    return mapLeaves(result, (leaf) => {
      if (!(leaf instanceof tf.Tensor)) throw new TypeError("compile: return only tensors");
      const value = trace.valueOf(leaf);
      return outputs.push(value.dtype === "bool" ? cast(trace.graph, value, "int32") : value) - 1;
    });
  });
  return { trace, inputs, outputs, layout };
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
  const { trace, inputs, outputs, layout } = traceFunction(fn, args, runtime);
  const assigned = [...trace.assignments.keys()];
  // Of ONNX Runtime's providers, only WebGPU's can hand its buffers to Node.
  const stays = options.resident && runtime.device === "webgpu";
  const results = [...outputs, ...trace.assignments.values()];
  const session = await runtime.open(trace.graph, results, stays ? assigned.length : 0);
  const variables = new Map([...trace.reads].map(([variable, value]) => [value, variable]));
  const sources = session.inputs.map((value) => variables.get(value) ?? inputs.indexOf(value));
  const shapes = outputs.map(({ shape }) => shape);
  return {
    release: session.release,
    async run(arrays) {
      const data = sources.map((from) =>
        typeof from === "number" ? arrays[from].data : (resident.get(from) ?? from.dataSync()),
      );
      const found = await session.run(data as Data[]);
      assigned.forEach((variable, i) => {
        const value = found[shapes.length + i];
        if (stays) setResident(variable, value as DeviceData);
        else assignArray(variable, ndarray(value as Float32Array, variable.shape));
      });
      return mapLeaves(layout, (i) =>
        ndarray(found[i as number] as Float32Array, shapes[i as number]),
      );
    },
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
  const programs = new Map<string, Promise<Program>>();
  const run = async (args: Fed<Args>): Promise<Fetched<Result>> => {
    const arrays: NdArray[] = [];
    const signature = JSON.stringify(
      mapLeaves(args, (leaf) => {
        const array = leafArray(leaf);
        arrays.push(array);
        return `${dtypeOf(array)}[${array.shape}]`;
      }),
    );
    if (!programs.has(signature)) programs.set(signature, build(fn, args, options));
    const program = await programs.get(signature)!;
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
  const dispose = (): void => {
    // A program that failed to build has already reported that to its caller.
    for (const p of programs.values()) p.then(({ release }) => release?.()).catch(() => {});
    programs.clear();
  };
  return Object.assign(call, { [Symbol.dispose]: dispose });
}

/** Runs `fn` like a compiled function, but at once, on the JavaScript backend: for small glue only. */
export function eager<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
  ...args: Fed<Args> & unknown[]
): Fetched<Result> {
  return runEagerly(fn, args) as Fetched<Result>;
}
