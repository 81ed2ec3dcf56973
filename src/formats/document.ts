import { plain } from './text.ts';

/** A document as its parts, to be written out for a terminal, as Markdown or as HTML. Every string in it is plain text. */
export type Block =
  | { kind: 'heading'; level: 1 | 2 | 3; text: string }
  | { kind: 'paragraph'; text: string }
  | { kind: 'table'; headings: string[]; rows: string[][] }
  | { kind: 'verbatim'; text: string };

export function asMarkdown(blocks: Block[]): string {
  const inline = (text: string) =>
    text
      .replace(/\s+/g, ' ')
      .trim()
      .replace(/[\\`*_[\]<>|&~#$@]|:(?=\/\/)|(?<=www)\.|^[-+=]|(?<=^\d+)[.)](?= )/g, '\\$&');
  const row = (cells: string[]) => `| ${cells.join(' | ')} |`;
  const written = blocks.map((block) => {
    switch (block.kind) {
      case 'heading':
        return `${'#'.repeat(block.level)} ${inline(block.text)}`;
      case 'paragraph':
        return inline(block.text);
      case 'table':
        return [
          block.headings.map(inline),
          block.headings.map(() => '---'),
          ...block.rows.map((cells) => cells.map(inline)),
        ]
          .map(row)
          .join('\n');
      case 'verbatim': {
        const fence = '`'.repeat(Math.max(2, ...(block.text.match(/`+/g) ?? []).map((run) => run.length)) + 1);
        return `${fence}\n${block.text}\n${fence}`;
      }
    }
  });
  return plain(`${written.join('\n\n')}\n`);
}

const STYLE = `
  body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
  table { border-collapse: collapse; display: block; overflow-x: auto; }
  th, td { border-bottom: 1px solid #8886; padding: 0.3rem 1.2rem 0.3rem 0; text-align: left; vertical-align: top; }
  td:first-child { white-space: nowrap; }
  pre { background: #8882; padding: 0.8rem; white-space: pre-wrap; overflow-wrap: anywhere; }`;

/** One file that needs no other, and runs no script. */
export function asHtml(title: string, blocks: Block[]): string {
  const tag = (name: string, text: string) =>
    `<${name}>${text.replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`)}</${name}>`;
  const row = (name: string, cells: string[]) => `<tr>${cells.map((cell) => tag(name, cell)).join('')}</tr>`;
  const written = blocks.map((block) => {
    switch (block.kind) {
      case 'heading':
        return tag(`h${block.level}`, block.text);
      case 'paragraph':
        return tag('p', block.text);
      case 'table':
        return ['<table>', row('th', block.headings), ...block.rows.map((cells) => row('td', cells)), '</table>'].join(
          '\n',
        );
      case 'verbatim':
        return tag('pre', block.text);
    }
  });
  const head = [
    '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n<meta name="color-scheme" content="light dark">',
    `<meta http-equiv="content-security-policy" content="default-src 'none'; style-src 'unsafe-inline'">`,
    tag('title', title),
    `<style>${STYLE}\n</style>`,
  ];
  return plain([...head, ...written, '</html>\n'].join('\n'));
}
