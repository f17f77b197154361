/** Digits of a chosen class from a quarter of the pixels, at two sizes, beside a conditional DDPM. */
import {
  arrayDataset,
  atResolution,
  type NdArray,
  type Prior,
  readFirst,
  sample,
} from "../../index";
import { range } from "../../src/math/ndarray";
import { mean } from "../../src/math/statistics";
import { Comparison, SMALL_UNET } from "../comparison";
import { atLeast, atMost, type Experiment } from "../experiment";
import { atSide, enlarged, LEARNING_RATE, SAMPLING, SMALL_OPERATOR } from "../functions";

const STEPS = 2000;
const WANTED = range(0, 200).map((i) => i % 10);

export const experiment: Experiment = {
  paper:
    "Le et al. (2024), ∞-Brush: Controllable Large Image Synthesis with Diffusion Models in Infinite Dimensions",
  async run(workspace) {
    using runs = new Comparison(workspace);
    const { dataset: images, labels, classifier, judge } = await runs.smallImages("mnist");
    const dataset = arrayDataset(
      { values: readFirst(images).values, labels },
      { kind: "image", classes: range(0, 10).map(String) },
    );
    const ours = await runs.train(
      "function-space",
      {
        trainer: "function-space",
        model: SMALL_OPERATOR,
        train: { steps: STEPS, learningRate: LEARNING_RATE },
      },
      { dataset },
    );
    const ddpm = await runs.train(
      "ddpm",
      { trainer: "ddpm", model: SMALL_UNET, train: { steps: STEPS } },
      { dataset },
    );

    const draw = (prior: Prior, guidance: number): Promise<NdArray> =>
      sample(prior, {
        count: WANTED.length,
        label: WANTED,
        options: { ...SAMPLING, guidance },
        reporter: workspace.reporter,
      });
    const doubled = atResolution(ours.prior, 28);
    const sets = {
      DDPM: await draw(ddpm.prior, 1),
      "DDPM, w = 2": await draw(ddpm.prior, 2),
      "no label": await runs.sample(ours.prior, WANTED.length, SAMPLING),
      "14": await draw(ours.prior, 1),
      "14, w = 2": await draw(ours.prior, 2),
      "28": await draw(doubled, 1),
      "28, w = 2": await draw(doubled, 2),
    };
    await runs.rows("digits", enlarged(sets));

    type Name = keyof typeof sets;
    const accuracy = async (name: Name): Promise<number> => {
      const { data } = await classifier.classify(atSide(sets[name], 14));
      return mean(WANTED.map((label, i) => Number(label === data[i])));
    };
    const distance = async (name: Name): Promise<number> => (await judge(sets[name])).distance;
    const untold = await distance("no label");
    return [
      {
        name: "class accuracy",
        ...atLeast(await accuracy("14"), 0.8),
        baseline: await accuracy("DDPM"),
      },
      { name: "  drawn at 28×28 and shrunk", ...atLeast(await accuracy("28"), 0.8) },
      {
        name: "class accuracy with guidance 2",
        ...atLeast(await accuracy("14, w = 2"), 0.8),
        baseline: await accuracy("DDPM, w = 2"),
      },
      { name: "  drawn at 28×28 and shrunk", ...atLeast(await accuracy("28, w = 2"), 0.8) },
      {
        name: "Fréchet distance",
        ...atMost(await distance("14"), untold),
        baseline: await distance("DDPM"),
        paper: 8.38,
      },
      { name: "  with no label given", ours: untold, paper: 9.44 },
      { name: "seconds of training", ours: ours.seconds, baseline: ddpm.seconds },
    ];
  },
};
