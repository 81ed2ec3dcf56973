import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import importX, { createNodeResolver } from 'eslint-plugin-import-x';
import reactHooks from 'eslint-plugin-react-hooks';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Which other features each may import. */
const NEEDS = {
  events: [],
  access: ['events'],
  counting: ['events'],
  groups: ['counting', 'events'],
  policies: ['events', 'groups'],
  models: ['counting', 'events', 'policies'],
  releases: ['counting', 'events', 'groups', 'models'],
  rollouts: ['counting', 'events', 'groups', 'models', 'policies', 'releases'],
  devices: ['access', 'counting', 'events', 'groups', 'models', 'releases', 'rollouts'],
  'check-in': ['access', 'counting', 'devices', 'releases', 'rollouts'],
  inventory: ['devices', 'events', 'models'],
  webhooks: ['events', 'rollouts'],
  operations: ['counting', 'models', 'releases'],
};
const FEATURES = Object.keys(NEEDS);
const BASE = ['protocol', 'formats'];

/** What each part of src/ may import, besides itself. The simulator is the independent check on the decisions. */
const LAYERS = {
  formats: [],
  protocol: ['formats'],
  decisions: BASE,
  platform: [...BASE, 'generated'],
  simulator: BASE,
  ...Object.fromEntries(FEATURES.map((feature) => [feature, [...NEEDS[feature], 'decisions', 'platform', ...BASE]])),
  server: [...FEATURES, 'platform', ...BASE],
};

const zones = Object.entries(LAYERS).map(([layer, allowed]) => ({
  target: `src/${layer}`,
  from: 'src',
  except: [...new Set([layer, ...allowed])].map((name) => `./${name}`),
}));

/**
 * What each part of src/decisions/ may import from the others. Only `boards/kinds.ts` names a kind of board; the rest
 * see the interface. A board reads the parts of a device's record, but never how they are advanced or acted on.
 */
const RECORD = ['record', 'banks', 'delivery', 'event', 'failsafe', 'status', 'trial'].map(
  (part) => `device/${part}.ts`,
);
const DECISIONS = {
  boards: RECORD,
  device: ['boards/board-kind.ts'],
  orders: ['boards/board-kind.ts', 'device'],
  verdicts: [],
  waves: [],
};

zones.push(
  ...Object.entries(DECISIONS).map(([part, allowed]) => ({
    target: `src/decisions/${part}`,
    from: 'src/decisions',
    except: [part, 'catalog.ts', 'conditions.ts', 'amounts.ts', 'advice.ts', ...allowed].map((name) => `./${name}`),
  })),
  {
    target: [...FEATURES.map((feature) => `src/${feature}`), 'src/cli', 'src/decisions/decide.ts'],
    from: 'src/decisions/boards',
    except: ['./board-kind.ts', './kinds.ts'],
  },
);

const FWU_FIELDS =
  '/^(metadata|trialCounter|esrt|capsuleResults|capsuleLast|bootIndex|bootCounter|fillsBanks|uboot|updateBankRule)$/';

export default defineConfig(
  { ignores: ['dist', 'src/generated', 'web/src/api/generated.d.ts', 'twinbank-data'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['{test,bench}/**/*.ts'], extends: [ts.configs.recommended] },
  {
    files: ['src/**/*.ts', 'web/src/**/*.{ts,tsx}'],
    extends: [ts.configs.strictTypeChecked],
    plugins: { 'import-x': importX },
    languageOptions: { parserOptions: { projectService: true } },
    settings: {
      'import-x/resolver-next': [createNodeResolver({ extensions: ['.ts', '.tsx', '.js'] })],
      'import-x/extensions': ['.ts', '.tsx'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts', '.tsx'] },
    },
    rules: {
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-restricted-paths': ['error', { zones }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      // Nest and undici declare plain option objects as classes.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true, allowNullish: true }],
    },
  },
  {
    files: ['web/src/**/*.{ts,tsx}'],
    extends: [reactHooks.configs.flat.recommended],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ['src/{decisions,counting}/**/*.ts'],
    ignores: ['src/counting/{counting.*,criteria,tallies,rules-in-sql}.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^(?!\\.|node:util$)|/platform/|repository', message: 'Decisions are pure.' }] },
      ],
      'no-restricted-globals': ['error', 'Date', 'performance', 'process', 'crypto'],
      'no-restricted-properties': ['error', { object: 'Math', property: 'random' }],
    },
  },
  {
    files: ['src/{decisions,check-in,counting,rollouts,devices}/**/*.ts'],
    ignores: ['src/decisions/boards/*/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: `MemberExpression[property.name=${FWU_FIELDS}], ObjectPattern > Property[key.name=${FWU_FIELDS}]`,
          message: 'Only a kind of board, in src/decisions/boards/, reads this.',
        },
      ],
    },
  },
);
