import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** A path in the installed package. This file lies two folders deep, in src/ and in dist/ alike. */
export const packagePath = (relative: string) => fileURLToPath(new URL(`../../${relative}`, import.meta.url));

export const VERSION = (JSON.parse(readFileSync(packagePath('package.json'), 'utf8')) as { version: string }).version;
