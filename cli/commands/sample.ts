import type { Command } from "commander";
import { settingsOf, withDefaults, withOverrides } from "../../src/config";
import { writeAtomic } from "../../src/formats/files";
import { readNpy } from "../../src/formats/npy";
import { sample } from "../../src/samplers/sample";
import { loadPrior } from "../../trainers/load";
import { exampleEncoder, parseGiven } from "../examples";
import * as option from "../options";
import { terminal } from "../terminal";

interface Flags {
  checkpoint: string;
  count?: number;
  out: string;
  seed: number;
  sampler?: string;
  steps?: number;
  guidance?: number;
  noise?: string;
  label?: string;
  given?: string[];
  set?: string[];
  force?: boolean;
}

async function run(flags: Flags): Promise<void> {
  const { out, seed, sampler, steps, guidance, label } = flags;
  using prior = loadPrior(flags.checkpoint, { reporter: terminal });
  const encode = exampleEncoder(out, prior.spec);
  option.checkOutput(out, "file", flags.force);
  const noise = flags.noise === undefined ? undefined : readNpy(flags.noise);
  const named = withDefaults({}, { sampler, steps, guidance });
  const examples = await sample(prior, {
    count: flags.count ?? noise?.shape[0] ?? 16,
    seed,
    noise,
    label,
    context: parseGiven(flags.given, prior.spec),
    options: withOverrides(settingsOf(named), flags.set).values,
    reporter: terminal,
  });
  writeAtomic(out, await encode(examples));
  console.log(out);
}

export function command(): Command {
  return option
    .computingCommand("sample")
    .description("draw examples from a prior")
    .addOption(option.checkpointOption())
    .option("-n, --count <N>", "how many (default: 16)", option.parseCount)
    .requiredOption("--out <FILE>", "a .png, .npy or .csv file")
    .option("--seed <S>", "the random seed", option.parseInteger, 0)
    .option("--sampler <NAME>", "the sampler (default: the prior's own)")
    .option("--steps <K>", "the sampler's steps", option.parseCount)
    .option("--noise <START.npy>", "the sampler's start, used as it is")
    .option("--label <CLASS>", "the class, for a prior trained with labels")
    .option(
      "--given <COLUMN=VALUE>",
      "a conditioning column's value; may be repeated",
      option.collect,
    )
    .option("--guidance <W>", "classifier-free guidance; 1 is none", option.parseNumber)
    .addOption(option.setOption("another option of the sampler"))
    .addOption(option.forceOption())
    .action(run);
}
