import { type Command, Option } from "commander";
import { UserError } from "../../src/errors";
import type { Smoothed } from "../../src/filtering/posterior";
import { resumeSmoothing, smoothField } from "../../src/filtering/smooth";
import { mean } from "../../src/math/statistics";
import { fieldCommand, type FieldFlags, initialPrior } from "../fields";
import { checkOutput, interruption } from "../options";
import { formatNumber, formatTable, terminal } from "../terminal";

interface Flags extends FieldFlags {
  config?: string;
  out?: string;
  resume?: string;
}

function summary({ quantities, acceptance, errors }: Smoothed): string {
  const columns = (["name", "mean", "std", "rHat", "ess", "acceptance", "truth"] as const).filter(
    (name) => quantities.some((quantity) => quantity[name] !== undefined),
  );
  const figures = {
    "Accepted moves of the path": acceptance.path,
    "Accepted moves of the initial field": acceptance.initial,
    "Relative error of the mean": errors && mean(errors),
  };
  return [
    formatTable([columns, ...quantities.map((quantity) => columns.map((name) => quantity[name]))]),
    "",
    ...Object.entries(figures).flatMap(([label, value]) =>
      value === undefined ? [] : [`${label}: ${formatNumber(value)}`],
    ),
  ].join("\n");
}

async function run(flags: Flags): Promise<void> {
  const { config, out, resume, set, checkpoint } = flags;
  const folder = resume ?? (config && out);
  if (!folder) {
    throw new UserError("Give --config FILE and --out DIR to start, or --resume DIR to continue.");
  }
  checkOutput(folder, "folder", true);
  using prior = initialPrior(flags);
  const options = { prior, set, reporter: terminal, signal: interruption() };
  const { posterior, iterations } = await (config
    ? smoothField(config, { ...options, out })
    : resumeSmoothing(folder, options));
  if (posterior) console.log(summary(posterior));
  const again = `priorkit smooth --resume ${folder}${checkpoint ? ` --checkpoint ${checkpoint}` : ""}`;
  terminal.note(
    posterior
      ? `The results are in ${folder}.`
      : `Saved iteration ${iterations}. Continue with: ${again}`,
  );
}

export function command(): Command {
  return fieldCommand("smooth")
    .description("infer a stochastic field's whole path, and its parameters")
    .option("--config <FILE>", "the model, its sensors and their observations")
    .option("--out <DIR>", "the folder for the checkpoints and results")
    .addOption(new Option("--resume <DIR>", "a run to continue").conflicts(["config", "out"]))
    .action(run);
}
