import { type Command, Option } from "commander";
import { UserError } from "../../src/errors";
import { resume, train } from "../../trainers/train";
import { computingCommand, interruption, setOption } from "../options";
import { terminal } from "../terminal";

interface Flags {
  config?: string;
  resume?: string;
  out?: string;
  set?: string[];
}

async function run(flags: Flags): Promise<void> {
  const { config, out, set } = flags;
  if (!config && !flags.resume) {
    throw new UserError("Give --config FILE to start a run, or --resume DIR to continue one.");
  }
  const options = { out, set, reporter: terminal, signal: interruption() };
  const result = await (config ? train(config, options) : resume(flags.resume!, options));
  using _prior = result.prior;
  const { directory, step } = result;
  terminal.note(
    result.interrupted
      ? `Saved step ${step}. Continue with: priorkit train --resume ${directory}`
      : `Finished at step ${step}. To train further, resume with a larger train.steps.`,
  );
  console.log(directory);
}

export function command(): Command {
  return computingCommand("train")
    .description("train a prior, or resume a run")
    .addOption(new Option("--config <FILE>", "a YAML or JSON training config").conflicts("resume"))
    .option("--resume <DIR>", "a run to continue")
    .option("--out <DIR>", "the run's folder (default: a new one under checkpoints/)")
    .addOption(setOption("a key of the config"))
    .action(run);
}
