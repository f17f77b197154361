/** Every trainer's loss is a mean over examples, so that its batch can be divided among threads. */
import { configureEngine, train } from "../../index";
import { trainers } from "../../trainers/registry";
import { lossesOf, scratchPath } from "../support/fixtures";
import { tinyRuns } from "../support/toys";

describe.each(trainers.names)("%s", (trainer) => {
  test.each(tinyRuns(trainer))("on $examples: learns alike on one thread and two", async (run) => {
    const config = { ...run.config, train: { ...run.config.train, batchSize: 32, logEvery: 1 } };
    const losses = async (threads) => {
      configureEngine({ threads });
      const { directory } = await train(config, { dataset: run.dataset, out: scratchPath() });
      return lossesOf(directory).filter((loss) => loss !== undefined);
    };
    expect(await losses(2)).toBeNear(await losses(1), 1e-3);
  });
});
