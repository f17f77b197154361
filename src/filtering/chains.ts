/** Several chains side by side: their start, their advance, and their state as named arrays. */
import { UserError } from "../errors";
import type { NamedArrays } from "../formats/safetensors";
import { ndarray, range } from "../math/ndarray";
import { Key } from "../math/random";
import { sum } from "../math/statistics";
import { type Chain, FIRST_PARAMETER, INITIAL, type Iteration } from "./chain";
import { crankNicolson, fillNormal } from "./legs";
import type { Vector } from "./linear";
import { checkMemory, Pool, sharedVector } from "./pool";
import type { FieldProblem } from "./problem";
import { frameTimes, stepCount } from "./timeline";

const FIRST_STEP_SIZE = 0.1;
/** Chains start this share of a parameter's range inside its ends, where equations often degenerate. */
const MARGIN = 0.02;

export class Chains implements Disposable {
  readonly all: Chain[];
  /** What a trace records of each iteration. */
  readonly names: string[];
  /** For each chain, [iterations, names]. */
  readonly traces: Vector[];
  /** The iterations that every chain has finished. */
  done = 0;
  private readonly pool: Pool;
  private readonly key: Key;
  private generating: Promise<unknown> = Promise.resolve();

  constructor(private readonly problem: FieldProblem) {
    const { job, system, law, threads } = problem;
    const { chains, iterations, estimate } = system.config.smooth;
    const { nodes } = system.model.grid;
    const unknown = Object.keys(estimate).length;
    const frames = frameTimes(system.intervals).length * nodes;
    const lengths: Record<keyof Chain, number> = {
      ...{ noise: stepCount(system.intervals) * nodes, start: nodes, latent: law.size },
      ...{ values: unknown, frames, mean: frames, squares: frames, logTarget: 1 },
      ...{ logSteps: FIRST_PARAMETER + unknown, accepted: FIRST_PARAMETER + unknown },
    };
    this.names = ["logTarget", "meanSquare", ...Object.keys(estimate)];
    const traced = iterations * this.names.length;
    checkMemory(
      2 * chains * (sum(Object.values(lengths)) + traced),
      "Lower smooth.chains, smooth.iterations or frames.",
    );
    this.all = range(0, chains).map(() => {
      const arrays = Object.entries(lengths).map(([name, length]) => [name, sharedVector(length)]);
      return Object.fromEntries(arrays);
    });
    this.traces = this.all.map(() => new Float64Array(traced));
    this.key = Key.fromSeed(system.config.seed).child("chains");
    this.pool = new Pool(job, system, Math.min(threads, chains));
  }

  /** One field at a time, so that a trained prior gives the same bits however chains interleave. */
  private generate(latent: Vector): Promise<Vector> {
    const made = this.generating.then(() => this.problem.law.generate([latent]));
    this.generating = made;
    return made.then(([start]) => start);
  }

  /** Spreads the chains from one end of the parameters' ranges to the other. */
  async begin(): Promise<void> {
    const { estimate, stepSize, initialStepSize } = this.problem.system.config.smooth;
    const ranges = Object.values(estimate);
    const steps = [
      stepSize ?? FIRST_STEP_SIZE,
      initialStepSize ?? FIRST_STEP_SIZE,
      ...ranges.map(([low, high]) => (high - low) / 4),
    ];
    const last = this.all.length - 1;
    const started = this.all.map(async (chain, index) => {
      const stream = this.key.child("begin", index).stream();
      const share = last === 0 ? 0.5 : MARGIN + ((1 - 2 * MARGIN) * index) / last;
      chain.values.set(ranges.map(([low, high]) => low + share * (high - low)));
      chain.logSteps.set(steps.map(Math.log));
      fillNormal(chain.noise, stream);
      chain.start.set(await this.generate(fillNormal(chain.latent, stream)));
      await this.pool.run(index, "iterate", { index, chain, iteration: 0 });
    });
    await Promise.all(started);
  }

  private async propose(index: number, iteration: number): Promise<Iteration["proposal"]> {
    const { latent, logSteps } = this.all[index];
    if (latent.length === 0) return undefined;
    const stream = this.key.child("initial", index, iteration).stream();
    const moved = crankNicolson(latent, Math.exp(logSteps[INITIAL]), stream, latent.slice());
    return { latent: moved, start: await this.generate(moved) };
  }

  async advanceTo(last: number): Promise<void> {
    const advanced = this.all.map(async (chain, index) => {
      for (let iteration = this.done + 1; iteration <= last; iteration++) {
        const proposal = await this.propose(index, iteration);
        const row = await this.pool.run(index, "iterate", { index, chain, iteration, proposal });
        this.traces[index].set(row, (iteration - 1) * row.length);
      }
    });
    await Promise.all(advanced);
    this.done = last;
  }

  private named(done: number): [string, Vector][] {
    return this.all.flatMap((chain, index) => {
      const trace = this.traces[index].subarray(0, done * this.names.length);
      return Object.entries<Vector>({ ...chain, trace }).map(([name, data]): [string, Vector] => [
        `chain${index}.${name}`,
        data,
      ]);
    });
  }

  arrays(): NamedArrays {
    return new Map(this.named(this.done).map(([name, data]) => [name, ndarray(data)]));
  }

  async restore(arrays: NamedArrays, done: number): Promise<void> {
    const changed = new UserError(
      "The model or the law of the initial field is not the one with which this run began.",
    );
    for (const [name, data] of this.named(done)) {
      const stored = arrays.get(name)?.data;
      if (stored?.length !== data.length) throw changed;
      data.set(stored);
    }
    const [chain] = this.all;
    const { latent, start } = chain;
    const [logTarget] = chain.logTarget;
    const [solved] = await this.pool.run(0, "iterate", { index: 0, chain, iteration: 0 });
    if (Math.abs(solved - logTarget) > 1e-6 * (1 + Math.abs(logTarget))) throw changed;
    const again = await this.generate(latent);
    const gap = Math.hypot(...again.map((value, i) => value - start[i]));
    if (gap > 1e-3 * Math.hypot(...start)) throw changed;
    this.done = done;
  }

  [Symbol.dispose](): void {
    this.pool[Symbol.dispose]();
  }
}
