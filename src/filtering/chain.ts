/**
 * One Markov chain over the driving noise (Algorithm 3), the initial field (4) and the parameters
 * (5). Each is updated in turn with the others held, and the path is solved again every time.
 */
import { RunError } from "../errors";
import { sha256 } from "../formats/bytes";
import { Key } from "../math/random";
import { Dynamics } from "./dynamics";
import { fieldOf, fieldsOf } from "./grid";
import { crankNicolson, type Leg, planLegs, TARGET_ACCEPTANCE, travel } from "./legs";
import { dot, type Vector } from "./linear";
import { include, type Moments } from "./moments";
import type { System } from "./system";

/** All that a chain is, in shared memory. Its moments are those of the field at the kept frames. */
export interface Chain extends Moments {
  noise: Vector;
  /** The initial field's modes, and the noise that generates them. */
  start: Vector;
  latent: Vector;
  /** The values of the unknown parameters. */
  values: Vector;
  /** The present path, as modes. */
  frames: Vector;
  /** One number: the log-density of all the above, against their Gaussian and uniform priors. */
  logTarget: Vector;
  /** For the moves of PATH, INITIAL and then each parameter: the log step size, and the acceptances. */
  logSteps: Vector;
  accepted: Vector;
}

export const [PATH, INITIAL, FIRST_PARAMETER] = [0, 1, 2];

export interface Iteration {
  index: number;
  chain: Chain;
  /** From 1. Iteration 0 only solves the first path. */
  iteration: number;
  /** A proposal for the initial field, made where its law lives: on the main thread. */
  proposal?: Pick<Chain, "start" | "latent">;
}

/** The equation at some values of the parameters, with its guides. */
interface Solver {
  parameters: Record<string, number>;
  dynamics: Dynamics;
  legs: Leg[];
  /** Identifies all on which the guides depend. */
  signature: string;
}

function solverAt(system: System, values: Vector, earlier?: Solver): Solver {
  const { config, model, intervals, observations } = system;
  const estimated = Object.keys(config.smooth.estimate).map((name, i) => [name, values[i]]);
  const parameters = { ...system.parameters, ...Object.fromEntries(estimated) };
  const dynamics = new Dynamics(model.grid, model.equation(parameters));
  const { linear, noise, equation } = dynamics;
  const signature = sha256(...[linear, noise].flat(), equation.guess ? values.join() : "");
  const legs =
    signature === earlier?.signature
      ? earlier.legs
      : planLegs(dynamics, intervals, observations, { form: config.guide, proposal: "guided" });
  return { parameters, dynamics, legs, signature };
}

export function chainTasks(system: System): {
  /** Returns the chain's log-target, the mean square of its path, and its parameters. */
  iterate(task: Iteration): number[];
} {
  const { config, model } = system;
  const { estimate, burnIn, stepSize, initialStepSize } = config.smooth;
  const solvers = new Map<number, Solver>();
  let scratch: Pick<Chain, "noise" | "frames"> | undefined;

  function logTargetOf(solver: Solver, start: Vector, noise: Vector, frames: Vector): number {
    const { dynamics, legs, parameters } = solver;
    const total =
      travel(dynamics, legs, { state: start.slice(), noise, frames }) +
      (model.initialLogDensity?.(fieldOf(model.grid, start), parameters) ?? 0) +
      (model.logPrior?.(parameters) ?? 0);
    return Number.isFinite(total) ? total : -Infinity;
  }

  function sweep({ index, chain, iteration, proposal }: Iteration, first: Solver): Solver {
    const stream = Key.fromSeed(config.seed).child("smooth", index, iteration).stream();
    const { noise, frames } = (scratch ??= {
      noise: chain.noise.slice(),
      frames: chain.frames.slice(),
    });
    let solver = first;

    /**
     * Metropolis' rule for the path in `frames`, or for none. It also tunes the move's step size.
     * A chain that starts at density zero takes every move, until it finds its way out.
     */
    const accepts = (move: number, logTarget: number | undefined, fixed?: number): boolean => {
      const present = chain.logTarget[0];
      const gain = present === -Infinity ? 0 : Math.min(0, (logTarget ?? 0) - present);
      const probability = logTarget === undefined ? 0 : Math.exp(gain);
      if (fixed === undefined) {
        const tuned =
          chain.logSteps[move] + iteration ** (-2 / 3) * (probability - TARGET_ACCEPTANCE);
        chain.logSteps[move] = move < FIRST_PARAMETER ? Math.min(tuned, 0) : tuned;
      }
      if (logTarget === undefined || stream.uniform() >= probability) return false;
      chain.frames.set(frames);
      chain.logTarget[0] = logTarget;
      if (iteration > burnIn!) chain.accepted[move]++;
      return true;
    };

    crankNicolson(chain.noise, Math.exp(chain.logSteps[PATH]), stream, noise);
    if (accepts(PATH, logTargetOf(solver, chain.start, noise, frames), stepSize))
      chain.noise.set(noise);

    if (proposal) {
      const logTarget = logTargetOf(solver, proposal.start, chain.noise, frames);
      if (accepts(INITIAL, logTarget, initialStepSize)) {
        chain.start.set(proposal.start);
        chain.latent.set(proposal.latent);
      }
    }

    Object.values(estimate).forEach(([low, high], i) => {
      const values = chain.values.slice();
      values[i] += Math.exp(chain.logSteps[FIRST_PARAMETER + i]) * stream.normal();
      const next =
        values[i] > low && values[i] < high ? solverAt(system, values, solver) : undefined;
      const logTarget = next && logTargetOf(next, chain.start, chain.noise, frames);
      if (!accepts(FIRST_PARAMETER + i, logTarget)) return;
      chain.values.set(values);
      solver = next!;
    });
    return solver;
  }

  return {
    iterate(task) {
      const { index, chain, iteration } = task;
      const { start, noise, frames, logTarget } = chain;
      const solver = solvers.get(index) ?? solverAt(system, chain.values);
      solvers.set(index, iteration === 0 ? solver : sweep(task, solver));
      if (iteration === 0) logTarget[0] = logTargetOf(solver, start, noise, frames);
      if (iteration > burnIn!) {
        if (logTarget[0] === -Infinity) {
          throw new RunError(
            `Chain ${index + 1} found no path of positive weight during its burn-in: all overflowed ` +
              "or have density zero. Lower timeStep, or narrow the ranges in smooth.estimate.",
          );
        }
        include(chain, fieldsOf(model.grid, frames), 1, iteration - burnIn!);
      }
      return [logTarget[0], dot(frames, frames) / frames.length, ...chain.values];
    },
  };
}
