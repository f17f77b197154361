/**
 * ONNX Runtime's C interface, through koffi. The Node binding copies every result, and cannot share
 * arrays between threads. This runs the same library on arrays that we own, from any thread.
 */
import * as path from "node:path";
import { sizeOf } from "../math/ndarray";
import { ARRAY_OF, type Data, type Value } from "./graph";
import { ELEMENT_TYPE } from "./onnx";

/** What we use of koffi, which is an optional package. */
interface Koffi {
  load(file: string): { func(declaration: string): () => bigint };
  proto(result: string, parameters: string[]): unknown;
  decode<T>(pointer: bigint, ...offsetAndType: unknown[]): T;
  address(array: ArrayBufferView): bigint;
}

/** What most functions return: null or 0 on success, and otherwise an `OrtStatus`. */
export type Status = bigint | null;

type Foreign = (...args: unknown[]) => Status;

const POINTER = "void *";
const API_VERSION = 5;
const LOG_FATAL_ONLY = 4;

/** Each function's place in the table `OrtApi`, which never changes, then its result and parameters. */
const FUNCTIONS = {
  GetErrorMessage: [2, "str", POINTER],
  CreateEnv: [3, POINTER, "int", "str", POINTER],
  CreateSessionFromArray: [8, POINTER, POINTER, POINTER, "size_t", POINTER, POINTER],
  Run: [9, POINTER, POINTER, POINTER, POINTER, POINTER, "size_t", POINTER, "size_t", POINTER],
  CreateSessionOptions: [10, POINTER, POINTER],
  SetSessionLogSeverityLevel: [22, POINTER, POINTER, "int"],
  SetSessionGraphOptimizationLevel: [23, POINTER, POINTER, "int"],
  SetIntraOpNumThreads: [24, POINTER, POINTER, "int"],
  CreateTensorWithDataAsOrtValue: [49, POINTER, POINTER, POINTER, "size_t", POINTER, "size_t", "int", POINTER], // prettier-ignore
  CreateCpuMemoryInfo: [69, POINTER, "int", "int", POINTER],
  ReleaseStatus: [93, "void", POINTER],
  ReleaseSession: [95, "void", POINTER],
  ReleaseValue: [96, "void", POINTER],
  ReleaseSessionOptions: [100, "void", POINTER],
  AddSessionConfigEntry: [130, POINTER, POINTER, "str", "str"],
} as const;

export type Port = Pick<Value, "name" | "shape" | "dtype">;

/** One call of `Run`, whose arguments are plain numbers, so that any thread can make it. */
export interface Call {
  readonly args: bigint[];
  /** The arrays that the call fills. */
  readonly outputs: Data[];
  /** Points the call at its inputs. */
  feed(inputs: readonly Data[]): void;
}

export interface ForeignSession {
  /** A call with arrays of its own for the outputs. It can be fed and made again and again. */
  call(): Call;
  release(): void;
}

/** A list of `OrtValue`s for some ports, and the arrays that they point into. */
interface ValueList {
  /** The addresses of the names and of the values. */
  readonly names: bigint;
  readonly values: bigint;
  /** What those addresses lead to, kept from the garbage collector. */
  readonly held: unknown;
  pointAt(arrays: readonly Data[]): void;
  release(): void;
}

export class CApi {
  /** Where another thread finds koffi and `Run`, and that function's result and parameters. */
  readonly runEntry: { koffi: string; file: string; address: bigint; types: string[] };
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- An optional package.
  private readonly koffi: Koffi = require("koffi");
  private readonly api: Record<keyof typeof FUNCTIONS, Foreign>;
  private readonly created = new BigUint64Array(1);
  private readonly environment: bigint;
  private readonly memory: bigint;

  /** Throws where koffi or the library is missing. */
  constructor() {
    const { koffi } = this;
    const root = path.dirname(require.resolve("onnxruntime-node/package.json"));
    const file = path.join(root, "bin/napi-v6/linux", process.arch, "libonnxruntime.so.1");
    const entry = (table: bigint, index: number): bigint => koffi.decode(table, 8 * index, POINTER);
    const bind = (address: bigint, [result, ...parameters]: string[]): Foreign =>
      koffi.decode(address, koffi.proto(result, parameters));
    const base = koffi.load(file).func("void *OrtGetApiBase()")();
    const table = bind(entry(base, 0), [POINTER, "uint32"])(API_VERSION)!;
    const bound = Object.entries(FUNCTIONS).map(([name, [index, ...types]]) => [
      name,
      bind(entry(table, index), types),
    ]);
    this.api = Object.fromEntries(bound);
    const [index, ...types] = FUNCTIONS.Run;
    this.runEntry = { koffi: require.resolve("koffi"), file, address: entry(table, index), types };
    this.environment = this.create(this.api.CreateEnv, LOG_FATAL_ONLY, "priorkit");
    this.memory = this.create(this.api.CreateCpuMemoryInfo, 0, 0);
  }

  /** A session with the options that `openSession` explains. */
  open(model: Uint8Array, threads: number, inputs: Port[], outputs: Port[]): ForeignSession {
    const { api } = this;
    const options = this.create(api.CreateSessionOptions);
    using _options = { [Symbol.dispose]: () => void api.ReleaseSessionOptions(options) };
    this.check(api.SetSessionGraphOptimizationLevel(options, 0));
    this.check(api.SetSessionLogSeverityLevel(options, LOG_FATAL_ONLY));
    this.check(api.SetIntraOpNumThreads(options, threads));
    this.check(api.AddSessionConfigEntry(options, "session.force_spinning_stop", "1"));
    const source = [this.environment, model, model.length, options];
    const session = this.create(api.CreateSessionFromArray, ...source);
    const lists: ValueList[] = [];
    return {
      call: () => {
        const [feeds, fetches] = [inputs, outputs].map((ports) => this.valueList(ports));
        lists.push(feeds, fetches);
        const arrays = outputs.map(
          ({ shape, dtype }) => new ARRAY_OF[dtype as "float32"](sizeOf(shape)),
        );
        fetches.pointAt(arrays);
        const [given, wanted] = [BigInt(inputs.length), BigInt(outputs.length)];
        const args = [
          session,
          0n,
          feeds.names,
          feeds.values,
          given,
          fetches.names,
          wanted,
          fetches.values,
        ];
        return { args, outputs: arrays, feed: feeds.pointAt };
      },
      release() {
        for (const list of lists) list.release();
        api.ReleaseSession(session);
      },
    };
  }

  /** Makes a call on this thread, and returns its status. */
  run({ args }: Call): Status {
    return this.api.Run(...args);
  }

  /** Throws the error that a status holds, if any. */
  check(status: Status): void {
    if (!status) return;
    const message = String(this.api.GetErrorMessage(status));
    this.api.ReleaseStatus(status);
    throw new Error(message);
  }

  private valueList(ports: Port[]): ValueList {
    const { api, koffi, memory } = this;
    const texts = ports.map(({ name }) => Buffer.from(`${name}\0`));
    const names = BigUint64Array.from(texts, (text) => koffi.address(text));
    const shapes = ports.map(({ shape }) => BigInt64Array.from(shape, BigInt));
    const values = new BigUint64Array(ports.length);
    const current: Data[] = [];
    const point = (array: Data, i: number): void => {
      const [shape, type] = [shapes[i], ELEMENT_TYPE[ports[i].dtype]];
      const make = api.CreateTensorWithDataAsOrtValue;
      const value = this.create(make, memory, array, array.byteLength, shape, shape.length, type);
      api.ReleaseValue(values[i]);
      [values[i], current[i]] = [value, array];
    };
    return {
      names: koffi.address(names),
      values: koffi.address(values),
      held: [texts, names],
      pointAt: (arrays) => arrays.forEach((array, i) => array === current[i] || point(array, i)),
      release: () => values.forEach((value) => api.ReleaseValue(value)),
    };
  }

  /** Calls a function whose last parameter receives a new object. */
  private create(constructor: Foreign, ...args: unknown[]): bigint {
    this.check(constructor(...args, this.created));
    return this.created[0];
  }
}

let loaded: CApi | undefined;

export function loadCApi(): CApi | undefined {
  try {
    return (loaded ??= new CApi());
  } catch {
    return undefined;
  }
}
