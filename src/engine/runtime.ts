/** Loads ONNX Runtime, and runs graphs on it. */
import { availableParallelism } from "node:os";
import type * as Ort from "onnxruntime-web";
import { messageOf, UserError } from "../errors";
import { tabulate } from "../math/ndarray";
import { type Data, Graph, type Target, type Value } from "./graph";
import { convolutionKernels } from "./kernels/convolution";
import type { Attributes } from "./kernels/kernel";
import { optimizeLayout } from "./layout";
import { toOnnx } from "./onnx";

export const DEVICES = ["auto", "cpu"] as const;

export interface EngineOptions {
  device?: (typeof DEVICES)[number];
  /** Defaults to PRIORKIT_THREADS, or else to the number of cores. */
  threads?: number;
}

export interface EngineInfo extends Target {
  runtime: "onnxruntime-node" | "onnxruntime-web";
  version: string;
  threads: number;
  /** How to get the fast path, when this is not it. */
  advice?: string;
}

export interface Session {
  /** The graph's inputs that `run` needs. */
  readonly inputs: readonly Value[];
  /** Takes one array for each of `inputs`, and returns one for each output. */
  run(data: readonly Data[]): Promise<Data[]>;
  release(): Promise<void>;
}

export interface Runtime extends EngineInfo {
  open(graph: Graph, outputs: readonly Value[]): Promise<Session>;
}

let options: EngineOptions = {};
let loading: Promise<Runtime> | undefined;

/** Chooses where functions run that are first called from now on. */
export function configureEngine(chosen: EngineOptions): void {
  options = chosen;
  loading = undefined;
}

export function loadRuntime(): Promise<Runtime> {
  return (loading ??= start());
}

export async function engineInfo(): Promise<EngineInfo> {
  const { open, ...info } = await loadRuntime();
  return info;
}

function threadCount(): number {
  const threads = options.threads ?? Number(process.env.PRIORKIT_THREADS ?? availableParallelism());
  if (Number.isInteger(threads) && threads >= 1) return threads;
  throw new UserError(`--threads or PRIORKIT_THREADS must be a positive integer, got ${threads}.`);
}

/* eslint-disable @typescript-eslint/no-require-imports -- The native package may be missing. */
function loadPackage(): Pick<EngineInfo, "runtime" | "advice"> & { ort: typeof Ort } {
  let advice =
    "Running on WebAssembly, several times slower. Unset PRIORKIT_RUNTIME for the fast path.";
  if (process.env.PRIORKIT_RUNTIME !== "web") {
    try {
      return { runtime: "onnxruntime-node", ort: require("onnxruntime-node") };
    } catch {
      advice =
        "Running on WebAssembly, several times slower. For the fast path: " +
        "ONNXRUNTIME_NODE_INSTALL=skip npm install onnxruntime-node@1.31.1";
    }
  }
  return { runtime: "onnxruntime-web", ort: require("onnxruntime-web"), advice };
}
/* eslint-enable */

async function start(): Promise<Runtime> {
  const { ort, runtime, advice } = loadPackage();
  const threads = threadCount();
  const native = runtime === "onnxruntime-node";
  if (!native) ort.env.wasm.numThreads = threads;

  const open: Runtime["open"] = async (traced, results) => {
    const { graph, outputs } = optimizeLayout(traced, results);
    const names = outputs.map((_, i) => `output${i}`);
    const { bytes, inputs } = toOnnx(
      graph,
      Object.fromEntries(names.map((n, i) => [n, outputs[i]])),
    );
    const session = await ort.InferenceSession.create(bytes, {
      // The graph is already simplified. ONNX Runtime's own passes gain nothing here, slow the start,
      // and one of them drops axes of length one.
      graphOptimizationLevel: "disabled",
      intraOpNumThreads: threads,
      logSeverityLevel: 4,
      // Each session has its own threads, which must not spin while another session works.
      extra: { session: { force_spinning_stop: "1" } },
    });
    return {
      inputs,
      release: () => session.release(),
      async run(data) {
        const feeds = inputs.map(({ name, dtype, shape }, i) => [
          name,
          new ort.Tensor(dtype, data[i] as Float32Array, shape),
        ]);
        const results = await session.run(Object.fromEntries(feeds));
        return names.map((name) => results[name].data as Data);
      },
    };
  };
  const block = native ? await findBlock(open) : undefined;
  return { runtime, version: ort.env.versions.common, threads, advice, block, open };
}

/** The block size, 16 under AVX-512 and 8 under AVX2, at which blocked and plain results agree. */
async function findBlock(open: Runtime["open"]): Promise<number | undefined> {
  const probe = async (target: Target): Promise<number[]> => {
    const graph = new Graph(target);
    const x = graph.input("x", [2, 4, 5, 32], "float32");
    const filter = graph.input("filter", [3, 3, 32, 32], "float32");
    const attributes = { strides: 1, pad: "same", filterShape: filter.shape } as Attributes;
    const dy = convolutionKernels.Conv2D(graph, { x, filter }, attributes) as Value;
    const gradient = convolutionKernels.Conv2DBackpropFilter(graph, { x, dy }, attributes) as Value;
    const session = await open(graph, [dy, gradient]);
    try {
      const data = session.inputs.map(({ shape }) => tabulate(shape, (i) => Math.sin(i * i)).data);
      return (await session.run(data)).flatMap((values) => [...(values as Float32Array)]);
    } finally {
      await session.release();
    }
  };
  const expected = await probe({}).catch((error: unknown) => {
    throw new Error(`ONNX Runtime cannot run a convolution: ${messageOf(error)}`);
  });
  for (const block of [16, 8]) {
    const found = await probe({ block }).catch(() => undefined);
    if (found?.every((value, i) => Math.abs(value - expected[i]) < 1e-2)) return block;
  }
  return undefined;
}
