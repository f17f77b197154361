/** Charts, from Vega-Lite specifications. Put users' text in data values or titles, never in field names. */
import sharp from "sharp";
import type { TopLevelSpec } from "vega-lite";

export type Chart = TopLevelSpec;

export async function chartToSvg(chart: Chart): Promise<string> {
  // Loaded on demand: most commands draw no chart, and Vega would slow their start.
  /* eslint-disable @typescript-eslint/no-require-imports */
  const vega = require("vega") as typeof import("vega");
  const lite = require("vega-lite") as typeof import("vega-lite");
  /* eslint-enable */
  const { spec } = lite.compile({ background: "white", ...chart });
  const view = new vega.View(vega.parse(spec), { renderer: "none" });
  try {
    return await view.toSVG();
  } finally {
    view.finalize();
  }
}

export async function chartToPng(chart: Chart): Promise<Buffer> {
  const svg = Buffer.from(await chartToSvg(chart));
  return sharp(svg, { density: 110, unlimited: true }).png().toBuffer();
}
