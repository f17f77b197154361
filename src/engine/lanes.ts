/**
 * Graphs on the CPU that run side by side, each on a thread of its own. Small operations gain little
 * from sharing threads, and much from keeping their data in one core's cache.
 */
import type { NdArray } from "../math/ndarray";
import type { Call, CApi, ForeignSession } from "./c-api";
import type { Data } from "./graph";
import { LaneThread } from "./lane-thread";
import { Programs, traceProgram } from "./program";
import { loadRuntime, type Runtime } from "./runtime";
import { toModel } from "./session";
import type { Fed, Fetched } from "./tree";

/** Each lane adds a gradient to sum, and more work on the main thread. */
const MOST_LANES = 4;

/** Makes one call in each lane. A result's arrays are overwritten by the call after next. */
export type SideBySide<Args extends unknown[], Result> = (
  calls: Fed<Args>[],
) => Promise<Fetched<Result>[]>;

interface LaneProgram {
  prepare(lane: number, arrays: NdArray[]): { call: Call; collect(): unknown };
  release(): void;
}

export class Lanes implements Disposable {
  private readonly threads: LaneThread[];
  private readonly functions: { release(): void }[] = [];

  private constructor(
    private readonly runtime: Runtime,
    private readonly api: CApi,
    readonly count: number,
  ) {
    this.threads = Array.from({ length: count - 1 }, () => new LaneThread(api));
  }

  /** As many lanes as divide the threads, and `rows` into multiples of `unit`, if that is several. */
  static async for(rows: number, unit: number): Promise<Lanes | undefined> {
    const runtime = await loadRuntime();
    let count = MOST_LANES;
    while (count > 1 && (runtime.threads % count !== 0 || rows % (unit * count) !== 0)) count--;
    const api = count > 1 && runtime.cApi?.();
    return api ? new Lanes(runtime, api, count) : undefined;
  }

  /** Like `compile`. Calls that run together must not assign a variable that another reads. */
  compile<Args extends unknown[], Result>(fn: (...args: Args) => Result): SideBySide<Args, Result> {
    const programs = new Programs(async (args: Fed<Args>) => this.build(fn, args));
    this.functions.push(programs);
    return async (calls) => {
      const found = [];
      for (const args of calls) found.push(await programs.for(args));
      for (const { ready } of this.threads) await ready;
      // From here on nothing is awaited, so no other caller can take a lane or free a graph.
      const runs = found.map(({ program, arrays }, lane) => program.prepare(lane, arrays));
      this.runAll(runs.map(({ call }) => call));
      return runs.map(({ collect }) => collect() as Fetched<Result>);
    };
  }

  [Symbol.dispose](): void {
    for (const programs of this.functions) programs.release();
    for (const thread of this.threads) thread[Symbol.dispose]();
  }

  private runAll([own, ...others]: Call[]): void {
    const waits = others.map((call, i) => this.threads[i].start(call));
    const statuses = [this.api.run(own), ...waits.map((wait) => wait())];
    for (const status of statuses) this.api.check(status);
  }

  private build<Args extends unknown[]>(
    fn: (...args: Args) => unknown,
    args: Fed<Args>,
  ): LaneProgram {
    const { graph, results, bind } = traceProgram(fn, args, this.runtime);
    const { bytes, inputs, outputs } = toModel(graph, results);
    const { feed, collect } = bind(inputs);
    const threads = this.runtime.threads / this.count;
    const sessions: ForeignSession[] = [];
    /** Each lane makes two calls in turn, so that one's results can be the other's inputs. */
    const pairs: Call[][] = [];
    const pairFor = (lane: number): Call[] => {
      // Lanes can share a session, unless it has threads of its own.
      const index = threads > 1 ? lane : 0;
      sessions[index] ??= this.api.open(bytes, threads, inputs, outputs);
      return [sessions[index].call(), sessions[index].call()];
    };
    return {
      release: () => sessions.forEach((session) => session.release()),
      prepare(lane, arrays) {
        const [call] = (pairs[lane] ??= pairFor(lane)).reverse();
        call.feed(feed(arrays) as Data[]);
        return { call, collect: () => collect(call.outputs) };
      },
    };
  }
}
