// Rewrites the parts of docs/ that are made from the built code. With --check, it only names the pages that are stale.
// Either way it fails on a command, an argument or an option that has no description.
import { readFileSync, writeFileSync } from 'node:fs';
import { createProgram } from '../dist/cli/program.js';
import { commandReference, markdownTable } from '../dist/cli/reference/markdown.js';
import { commandsFrom, pathOf } from '../dist/cli/reference/outline.js';
import { CLI_VARIABLES } from '../dist/cli/reference/variables.js';
import { SECRETS, Settings } from '../dist/platform/settings.js';
import { SETTINGS_HELP } from '../dist/platform/settings-help.js';
import { CHANNEL_EVENTS } from '../dist/protocol/api/webhooks.js';
import { EVENT_TYPES } from '../dist/protocol/event-types.js';

const program = await createProgram();
const defaults = new Settings({}).env;
const code = (value) => (String(value ?? '') === '' ? '' : `\`${value}\``);

const variables = (help) =>
  markdownTable(
    ['Variable', 'If it is not set', 'Meaning'],
    Object.entries(help).map(([name, { meaning, unset = code(defaults[name]), secret = name in SECRETS }]) => [
      secret ? `${code(name)}, ${code(`${name}_FILE`)}` : code(name),
      unset,
      meaning,
    ]),
  );

const events = markdownTable(
  ['Type', 'Meaning', 'A channel gets it by default'],
  Object.entries(EVENT_TYPES).map(([type, meaning]) => [
    code(type),
    meaning,
    CHANNEL_EVENTS.includes(type) ? 'yes' : '',
  ]),
);

/** For each page, what goes between each pair of its marks, in order. */
const PAGES = {
  'docs/cli.md': [commandReference(program)],
  'docs/settings.md': [variables(SETTINGS_HELP), variables(CLI_VARIABLES)],
  'docs/notifications.md': [events],
};
const MARKED = /(<!-- Made by "npm run docs"[^>]*-->)[^]*?(<!-- End of what is made\. -->)/g;

for (const [page, parts] of Object.entries(PAGES)) {
  const path = new URL(`../${page}`, import.meta.url);
  const before = readFileSync(path, 'utf8');
  const after = before.replace(MARKED, (_, start, end) => `${start}\n\n${parts.shift()}\n\n${end}`);
  if (parts.length > 0) throw new Error(`${page} has lost the marks around a part that is made from the code.`);
  if (after === before) continue;
  if (process.argv.includes('--check')) {
    console.error(`${page} does not match the code. Run "npm run docs".`);
    process.exitCode = 1;
  } else writeFileSync(path, after);
}

for (const command of commandsFrom(program)) {
  const descriptions = [
    ['the command', command.description()],
    ...command.registeredArguments.map((one) => [one.name(), one.description]),
    ...command.options.filter(({ hidden }) => !hidden).map((one) => [one.flags, one.description]),
  ];
  for (const [name] of descriptions.filter(([, description]) => !description)) {
    console.error(`In "${pathOf(command)}", ${name} has no description. Give it one where it is declared.`);
    process.exitCode = 1;
  }
}
