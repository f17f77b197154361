import { compatibilityPage } from "./compatibility";
import { optionsPage } from "./options";
import { configJsonSchema, fieldJsonSchema, problemJsonSchema } from "./schemas";

/** Each generated file, with what gives its text. */
export const GENERATORS: Record<string, () => string | Promise<string>> = {
  "docs/options.md": optionsPage,
  "docs/compatibility.md": compatibilityPage,
  "schema/config.json": configJsonSchema,
  "schema/problem.json": problemJsonSchema,
  "schema/field.json": fieldJsonSchema,
};
