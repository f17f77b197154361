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
  // Vega-Lite would put titles into the expressions that describe each mark.
  const config = { ...chart.config, aria: false };
  const { spec } = lite.compile({ background: "white", ...chart, config });
  const view = new vega.View(vega.parse(spec), { renderer: "none" });
  try {
    return await view.toSVG();
  } finally {
    view.finalize();
  }
}

export function svgToPng(svg: string): Promise<Buffer> {
  return sharp(Buffer.from(svg), { density: 110, unlimited: true }).png().toBuffer();
}

export async function chartToPng(chart: Chart): Promise<Buffer> {
  return svgToPng(await chartToSvg(chart));
}
