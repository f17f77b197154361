/* eslint-disable @typescript-eslint/no-require-imports */
import { Catalog } from "../src/catalog";
import type { Trainer } from "./trainer";

/** Each name is a file or folder here that exports `trainer`. */
export const trainers = new Catalog<Trainer>(
  "trainer",
  "ddpm score flow-matching quantile-flow causal-flow tail-flow nested-vae nested-flow nested-ldm csgmm csvae em diff-unfolding fractional levy edge-preserving heat function-space".split(
    " ",
  ),
  (name) => require.resolve(`./${name}`),
  (file) => require(file).trainer,
);
