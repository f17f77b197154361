import * as path from "node:path";
import type { Command } from "commander";
import { z } from "zod";
import { loadProblem, problemKeys } from "../../datasets/problem";
import { positiveInteger, readSettings, validate, withOverrides } from "../../src/config";
import { writeAtomic, writeJson } from "../../src/formats/files";
import { encodeNpy } from "../../src/formats/npy";
import { encodeRows } from "../../src/formats/picture";
import { solve } from "../../src/inverse/solve";
import { Key } from "../../src/math/random";
import { psnr } from "../../src/metrics/reconstruction";
import { loadPrior } from "../../trainers/load";
import {
  checkOutput,
  checkpointOption,
  computingCommand,
  forceOption,
  setOption,
} from "../options";
import { terminal } from "../terminal";

interface Flags {
  checkpoint: string;
  config: string;
  out: string;
  solver?: string;
  set?: string[];
  force?: boolean;
}

const schema = z.strictObject({
  ...problemKeys,
  samples: positiveInteger.default(1),
  seed: z.int().default(0),
  solver: z.looseObject({ name: z.string().optional() }).default({}),
});

async function run(flags: Flags): Promise<void> {
  const config = validate(schema, withOverrides(readSettings(flags.config), flags.set));
  checkOutput(flags.out, "folder", flags.force);
  using prior = loadPrior(flags.checkpoint, { reporter: terminal });
  const { problem, truth } = await loadProblem(config, prior.spec, Key.fromSeed(config.seed));
  const { name, ...options } = config.solver;
  const { samples, seed } = config;
  const solution = await solve(prior, problem, {
    solver: flags.solver ?? name,
    options,
    samples,
    seed,
    reporter: terminal,
  });

  const inOut = (file: string): string => path.join(flags.out, file);
  writeAtomic(inOut("reconstruction.npy"), encodeNpy(solution.mean));
  if (solution.std) writeAtomic(inOut("std.npy"), encodeNpy(solution.std));
  const metrics = { solver: solution.solver, psnr: truth && psnr(solution.mean, truth) };
  writeJson(inOut("metrics.json"), metrics);
  if (prior.spec.kind === "image") {
    const rows = {
      ...(truth && { truth }),
      measurement: problem.measurements,
      reconstruction: solution.mean,
    };
    writeAtomic(inOut("comparison.png"), await encodeRows(rows));
  }
  console.log(JSON.stringify(metrics));
}

export function command(): Command {
  return computingCommand("solve")
    .description("recover signals from measurements")
    .addOption(checkpointOption())
    .requiredOption("--config <FILE>", "a problem file")
    .requiredOption("--out <DIR>", "the folder for the results")
    .option("--solver <NAME>", "the solver (default: the best fit)")
    .addOption(setOption("a key of the problem file"))
    .addOption(forceOption())
    .action(run);
}
