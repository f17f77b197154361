/** The work on single particles, which any thread can do. */
import { Key } from "../math/random";
import { fieldOf } from "./grid";
import { crankNicolson, fillNormal, type Guidance, type Leg, planLegs, travel } from "./legs";
import type { Vector } from "./linear";
import type { System } from "./system";

/** All particles over one interval, one after another in each array. */
export interface Swarm {
  starts: Vector;
  /** The kept frames, of which the last is the particle's present state. */
  frames: Vector;
  /** The noise that drove each path. Empty if particles never move. */
  noise: Vector;
  /** ln Λ, the weight that each path has earned in this interval. */
  logWeights: Vector;
}

export interface Share {
  /** The position of the interval. */
  index: number;
  swarm: Swarm;
  /** The particles to work on. */
  members: number[];
}

export interface Move extends Share {
  /** Each member becomes a copy of its parent in `source`, and then moves. */
  source: Swarm;
  parents: number[];
  stage: number;
  temperature: number;
  stepSize: number;
}

/** The length of one particle's part of each array. */
export function particleSizes(system: System, index: number): Record<keyof Swarm, number> {
  const { steps, kept } = system.intervals[index];
  const { nodes } = system.model.grid;
  const noise = system.config.filter.moves > 0 ? steps * nodes : 0;
  return { starts: nodes, frames: kept.length * nodes, noise, logWeights: 1 };
}

export function particleOf(system: System, index: number, swarm: Swarm, member: number): Swarm {
  const sizes = particleSizes(system, index);
  const part = (name: keyof Swarm): Vector =>
    swarm[name].subarray(member * sizes[name], (member + 1) * sizes[name]);
  const [starts, frames, noise] = [part("starts"), part("frames"), part("noise")];
  return { starts, frames, noise, logWeights: part("logWeights") };
}

export function particleTasks(system: System): {
  propagate(share: Share): void;
  /** Returns the number of accepted moves. */
  move(move: Move): number;
} {
  const { config, model, dynamics, intervals, observations } = system;
  const key = Key.fromSeed(config.seed).child("filter");
  const guidance = { form: config.guide, proposal: config.filter.method } as Guidance;
  let planned: { index: number; legs: Leg[] } | undefined;

  function weigh(index: number, start: Vector, noise: Vector, frames: Vector): number {
    if (planned?.index !== index) {
      planned = {
        index,
        legs: planLegs(dynamics, [intervals[index]], [observations[index]], guidance),
      };
    }
    const logWeight = travel(dynamics, planned.legs, { state: start.slice(), noise, frames });
    if (index > 0 || !model.initialLogDensity) return logWeight;
    const total =
      logWeight + model.initialLogDensity(fieldOf(model.grid, start), system.parameters);
    return Number.isFinite(total) ? total : -Infinity;
  }

  return {
    propagate({ index, swarm, members }) {
      const fresh = new Float64Array(intervals[index].steps * model.grid.nodes);
      for (const member of members) {
        const { starts, frames, noise, logWeights } = particleOf(system, index, swarm, member);
        fillNormal(fresh, key.child("path", index, member).stream());
        logWeights[0] = weigh(index, starts, fresh, frames);
        if (noise.length > 0) noise.set(fresh);
      }
    },

    move({ index, swarm, members, source, parents, stage, temperature, stepSize }) {
      const sizes = particleSizes(system, index);
      const [noise, frames] = [new Float64Array(sizes.noise), new Float64Array(sizes.frames)];
      let accepted = 0;
      for (const member of members) {
        const particle = particleOf(system, index, swarm, member);
        const parent = particleOf(system, index, source, parents[member]);
        for (const name of Object.keys(sizes) as (keyof Swarm)[]) particle[name].set(parent[name]);
        const stream = key.child("move", index, stage, member).stream();
        for (let i = 0; i < config.filter.moves && noise.length > 0; i++) {
          crankNicolson(particle.noise, stepSize, stream, noise);
          const logWeight = weigh(index, particle.starts, noise, frames);
          if (Math.log(stream.uniform()) < temperature * (logWeight - particle.logWeights[0])) {
            particle.noise.set(noise);
            particle.frames.set(frames);
            particle.logWeights[0] = logWeight;
            accepted++;
          }
        }
      }
      return accepted;
    },
  };
}
