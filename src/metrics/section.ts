import type { Chart } from "../formats/chart";

/** One part of an evaluation: its figures go to the terminal and to JSON, and all of it to the report. */
export interface ReportSection {
  title: string;
  /** A sentence on how to read it. */
  note?: string;
  figures?: Record<string, number>;
  charts?: Chart[];
  /** PNG files, by caption. */
  pictures?: Record<string, Buffer>;
}
