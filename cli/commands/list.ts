import { Command } from "commander";
import { suggest, UserError } from "../../src/errors";
import { type Section, SECTIONS, type Topic } from "../reference";
import { formatTable } from "../terminal";

interface Found extends Topic {
  section: Section;
}

function indented(text: string): string {
  return text.replace(/^/gm, "  ");
}

function overview(found: Found[]): string {
  const sections = [...new Set(found.map(({ section }) => section))].map((section) => {
    const own = found.filter((topic) => topic.section === section);
    return `${section.title}\n${indented(formatTable(own.map(({ name, summary }) => [name, summary])))}`;
  });
  return [...sections, "For the options of one: priorkit list NAME"].join("\n\n");
}

function details({ name, summary, options, section }: Found): string {
  const entries = options.map((option) => {
    const given = ["", "required"].includes(option.default)
      ? option.default
      : `default ${option.default}`;
    const facts = [option.values, given].filter(Boolean).join("; ");
    return indented(`${option.key}  (${facts})\n    ${option.meaning}`.trimEnd());
  });
  const usage = entries.length > 0 ? section.usage.replace("NAME", name) : "It has no options.";
  return [`${name}: ${summary}`, usage, "", ...entries].join("\n").trimEnd();
}

function run(words: string[], { json }: { json?: boolean }): void {
  // A section may be named in the singular, as in "list solver dds".
  const within = SECTIONS.find(({ name }) => [words[0], `${words[0]}s`].includes(name));
  const names = within ? words.slice(1) : words;
  const all = (within ? [within] : SECTIONS).flatMap((section) =>
    section.topics().map((topic) => ({ ...topic, section })),
  );
  const known = [...(within ? [] : SECTIONS), ...all].map(({ name }) => name);
  const unknown = names.find((name) => !all.some((topic) => topic.name === name));
  if (unknown !== undefined) {
    throw new UserError(`There is nothing to list as "${unknown}". ${suggest(unknown, known)}`);
  }
  const found = names.length > 0 ? all.filter(({ name }) => names.includes(name)) : all;
  if (json) {
    const plain = found.map(({ section, ...topic }) => ({ section: section.name, ...topic }));
    console.log(JSON.stringify(plain, null, 2));
  } else {
    console.log(names.length > 0 ? found.map(details).join("\n\n") : overview(found));
  }
}

export function command(): Command {
  return new Command("list")
    .description("list the trainers, samplers, solvers and operators, or the options of one")
    .argument("[NAME...]", `${SECTIONS.map(({ name }) => name).join(", ")}, or one of their names`)
    .option("--json", "print it as JSON")
    .action(run);
}
