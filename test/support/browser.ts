import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { afterAll, beforeAll, expect } from '@jest/globals';
import { chromium } from 'playwright-core';
import { which } from './agent-board.ts';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');

/** Chromium from the search path. Each page that it opens has cookies of its own. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? which('chromium') });
  });
  afterAll(() => browser.close());
  return async (options = {}) => {
    const page = await browser.newPage({ viewport: { width: 1360, height: 900 }, reducedMotion: 'reduce', ...options });
    page.setDefaultTimeout(60_000);
    page.faults = [];
    page.on('pageerror', (error) => page.faults.push(error.message));
    // Refusals that a test provokes are logged as failed loads.
    page.on(
      'console',
      (message) =>
        message.type() === 'error' && !/status of 4/.test(message.text()) && page.faults.push(message.text()),
    );
    return page;
  };
}

/** No finding of axe, no script error, no breach of the content security policy, and no sideways scrolling. */
export async function expectSound(page) {
  await page.getByRole('status', { name: 'Loading' }).first().waitFor({ state: 'detached' });
  if (!(await page.evaluate('"axe" in window'))) await page.evaluate(AXE);
  const { violations } = await page.evaluate(
    'axe.run({ resultTypes: ["violations"] }).then(({ violations }) => ({ violations }))',
  );
  const findings = violations.map(
    ({ id, nodes }) => `${id}: ${nodes[0].html.slice(0, 150)} ${nodes[0].failureSummary}`,
  );
  const overflow = await page.evaluate('document.documentElement.scrollWidth - innerWidth');
  expect({ at: page.url(), findings, faults: page.faults, overflow }).toEqual({
    at: page.url(),
    findings: [],
    faults: [],
    overflow: 0,
  });
}
