// Types the console's client from the server's OpenAPI document.
import { writeFileSync } from 'node:fs';
import typesOf, { astToString } from 'openapi-typescript';
import { openApiDocument } from '../dist/protocol/api/openapi.js';

const document = JSON.parse(JSON.stringify(openApiDocument('0')));
writeFileSync(
  new URL('../web/src/api/generated.d.ts', import.meta.url),
  astToString(await typesOf(document, { defaultNonNullable: false })),
);
