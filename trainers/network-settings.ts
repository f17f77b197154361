/** How the shared networks train by default. docs/performance.md has the runs behind these numbers. */
import type { ExampleSets } from "../src/data/examples";
import type { NetworkOptions } from "../src/nn/network";
import type { TrainSettings } from "../src/training/settings";

/** A network can learn fewer examples than this by heart within its default steps. */
const FEW_EXAMPLES = 5000;

/** About half a minute on a table, and five minutes on small images. */
export function networkSettings(
  { network }: NetworkOptions,
  { train, validation }: Partial<ExampleSets>,
): Partial<TrainSettings> {
  const { validateEvery, draws, ...usual } =
    network === "unet"
      ? { steps: 3000, batchSize: 32, validateEvery: 200, draws: 512 }
      : { steps: 12_000, batchSize: 256, checkpointEvery: 2000, validateEvery: 500, draws: 8192 };
  if (!train || !validation || train.count >= FEW_EXAMPLES) return usual;
  // Keep the weights that did best on held-out examples, with enough noise drawn to tell.
  const validationDraws = Math.ceil(draws / validation.count);
  return { ...usual, validateEvery, validationDraws, patience: 5 };
}
