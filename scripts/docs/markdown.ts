const GENERATED = "<!-- Written by `npm run docs`. Change the declarations, not this page. -->";

export function code(text: string): string {
  return text && `\`${text}\``;
}

export function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [line(header), `|${"---|".repeat(header.length)}`, ...rows.map(line)].join("\n");
}

export function page(title: string, ...blocks: string[]): string {
  return `${[GENERATED, `# ${title}`, ...blocks].filter(Boolean).join("\n\n")}\n`;
}
