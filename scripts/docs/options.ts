/** docs/options.md, in which a key that several trainers, solvers or operators share stands once. */
import type { OptionRow } from "../../cli/option-rows";
import { type Section, SECTIONS, type Topic } from "../../cli/reference";
import { code, page, table } from "./markdown";

/** Fewer repeated rows than this are easier to read in place. */
const WORTH_SHARING = 3;

interface Shared {
  owners: string[];
  options: OptionRow[];
}

function optionTable(options: OptionRow[]): string {
  if (options.length === 0) return "";
  const rows = options.map((row) => [code(row.key), row.values, row.default, row.meaning]);
  return table(["Key", "Values", "Default", "Meaning"], rows);
}

function same(a: unknown, b: unknown): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

/** Rows that several topics have alike, grouped by who has them. */
function sharedAmong(topics: Topic[]): Shared[] {
  const groups = new Map<string, Shared>();
  for (const row of topics.flatMap(({ options }) => options)) {
    const owners = topics
      .filter(({ options }) => options.some((own) => same(own, row)))
      .map(({ name }) => name);
    const group = groups.get(`${owners}`) ?? { owners, options: [] };
    if (!group.options.some((known) => same(known, row))) group.options.push(row);
    groups.set(`${owners}`, group);
  }
  return [...groups.values()].filter(
    ({ owners, options }) => (owners.length - 1) * options.length >= WORTH_SHARING,
  );
}

function sectionBlocks({ name: section, title, usage, topics }: Section): string[] {
  const all = topics();
  const shared = sharedAmong(all);
  const heading = `Shared by ${section}`;
  const anchor = `#${heading.toLowerCase().replaceAll(" ", "-")}`;
  const own = all.flatMap(({ name, summary, options }) => {
    const taken = shared.filter(({ owners }) => owners.includes(name));
    const starts = taken.map(
      (group) => code(group.options[0].key) + (group.options.length > 1 ? " …" : ""),
    );
    const also =
      taken.length > 0 ? ` It also takes the [shared keys](${anchor}) ${starts.join(", ")}` : "";
    const rest = options.filter(
      (row) => !taken.some((group) => group.options.some((o) => same(o, row))),
    );
    return [`### ${code(name)}`, summary + also, optionTable(rest)];
  });
  const groups = shared.flatMap(({ owners, options }) => [
    `For ${owners.map(code).join(", ")}:`,
    optionTable(options),
  ]);
  return [
    `## ${title}`,
    usage,
    ...own,
    ...(groups.length > 0 ? [`### ${heading}`, ...groups] : []),
  ];
}

export function optionsPage(): string {
  return page(
    "Options",
    "`priorkit list NAME` prints any part of this page. A key with no default is off, or follows from the\n" +
      "data; a run's `config.yaml` shows what it became.",
    "For completion and checks in an editor, begin a config with this line, as `priorkit init` does. Beside\n" +
      "`config.json` are `problem.json` and `field.json`.",
    "```yaml\n# yaml-language-server: $schema=node_modules/priorkit/schema/config.json\n```",
    ...SECTIONS.flatMap(sectionBlocks),
  );
}
