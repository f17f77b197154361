import { z } from "zod";
import type { Key } from "../../math/random";
import type { Operator } from "../operator";
import { buildMask, maskSchema } from "./mask";

/** The keys under `operator`. */
export const operatorSchema = z.discriminatedUnion("kind", [maskSchema]);

export type OperatorOptions = z.infer<typeof operatorSchema>;

/** The operator that the options describe, on signals of `shape`. */
export async function buildOperator(
  options: OperatorOptions,
  shape: readonly number[],
  key: Key,
): Promise<Operator> {
  return buildMask(options, shape, key);
}
