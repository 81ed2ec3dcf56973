import { type Audience, isAddressed, isTaker, obstacleOnTheWay, stepsOf } from '../counting/audience.ts';
import { firstSerials } from '../counting/counting.repository.ts';
import type { Profile, Tally } from '../counting/profile.ts';
import { wayBackOf } from '../counting/ways-back.ts';
import { counting, countOf, sum } from '../decisions/amounts.ts';
import { boardOf } from '../decisions/boards/kinds.ts';
import { obstacleToUnaidedRollback } from '../decisions/orders/instruction.ts';
import { STARTS_FOR_EXTRA_RESTART } from '../decisions/orders/on-release.ts';
import { heldBack, wavesOf } from '../decisions/waves/waves.ts';
import { counted } from '../formats/text.ts';
import type { Transaction } from '../platform/database/database.ts';
import type { PreflightView } from '../protocol/api/rollouts.ts';
import { confirmWithinSeconds, isTimeZone, type Policy } from '../protocol/policy.ts';
import { countByValue } from './rollouts.repository.ts';

export interface Proposal extends Audience {
  modelId: string;
  fallbackId: string | null;
  policy: Policy;
  policyName: string;
}

const LISTED_SERIALS = 20;

/** What a rollout would do, from the devices as they are now. */
export async function forecast(
  db: Transaction,
  proposal: Proposal,
  tallies: Tally[],
): Promise<Omit<PreflightView, 'refusal' | 'existing' | 'overlaps'>> {
  const { catalog, release, fallbackId, policy, policyName } = proposal;
  const able = takersOf(tallies, proposal);
  const devices = countOf(able);
  const sizes = wavesOf(policy, devices);
  const unprotected = counting(able, ({ profile }) => !profile.failsafe);
  const listed = (among: Tally[], reasonOf: Reason) => listedBy(db, proposal, among, reasonOf);
  return {
    devices,
    unprotected,
    offline: counting(able, ({ profile }) => !isThere(profile)),
    waves: sizes.map((size, index) => ({
      number: index + 1,
      devices: size - (sizes[index - 1] ?? 0),
      size,
      approval: policy.approveWaves.includes(index + 1),
    })),
    steps: forecastSteps(tallies, proposal),
    cannotTake: await listed(tallies, (profile) =>
      isAddressed(profile, proposal) ? obstacleOnTheWay(profile, proposal) : null,
    ),
    noWayBack: await listed(able, (profile) => {
      const earlier = wayBackOf(profile, catalog, release.id, fallbackId);
      return typeof earlier === 'string' ? `Once it has accepted, it cannot roll back: ${earlier}.` : null;
    }),
    protection: boardOf(catalog).protection(catalog),
    policyName,
    policy,
    warnings: [...warningsOn(proposal, sizes, devices, unprotected), ...(await timeZoneWarnings(db, proposal, able))],
  };
}

function forecastSteps(tallies: Tally[], proposal: Proposal): PreflightView['steps'] {
  return (proposal.release.requiresId ? stepsOf(proposal) : []).map((step) => {
    const devices = countOf(takersOf(tallies, step));
    return { release: step.release.version, devices, waves: devices > 0 ? wavesOf(proposal.policy, devices) : [] };
  });
}

export const takersOf = (tallies: Tally[], step: Audience) => tallies.filter(({ profile }) => isTaker(profile, step));

/** It has reported lately, or has only just enrolled. */
export const isThere = ({ online, silent }: Profile) => online && !silent;

type Reason = (profile: Profile) => string | null;

async function listedBy(db: Transaction, { modelId }: Proposal, tallies: Tally[], reasonOf: Reason) {
  const reasons = tallies.map(({ profile }) => reasonOf(profile));
  const listed: PreflightView['cannotTake'] = [];
  for (const reason of [...new Set(reasons)].filter((one) => one !== null).sort()) {
    const alike = tallies.filter((_, index) => reasons[index] === reason);
    listed.push({ reason, devices: countOf(alike), serials: await firstSerials(db, modelId, alike, LISTED_SERIALS) });
  }
  return listed;
}

function* warningsOn(
  { release, policy, catalog }: Proposal,
  sizes: number[],
  devices: number,
  unprotected: number,
): Iterable<string> {
  const [first = 0] = sizes;
  if (!release.trial) yield `${release.version} has no trial: a board that fails on it does not go back by itself.`;
  if (confirmWithinSeconds(policy) === 0)
    yield 'Confirmation is off: a board that loses the network stays in its trial.';
  else if (unprotected > 0)
    yield `${counted(unprotected, 'device')} cannot come back without the server if the release cuts the network. A newer agent gives them that protection.`;
  if (policy.returnAfterSeconds) yield* limitsOfReturnAfter(catalog);
  if (sizes.length === 1 && first > 5) yield `All ${counted(first, 'device')} go in one wave, with no canaries.`;
  if (policy.judge === 'limits' && policy.maxFailures === undefined)
    yield 'With no limit and no tests, only a failure of every device stops it.';
  if (policy.extraRestart && catalog.trialLimit < STARTS_FOR_EXTRA_RESTART)
    yield `No extra restart is made: it needs a trial limit of at least ${STARTS_FOR_EXTRA_RESTART}, and this model's is ${catalog.trialLimit}.`;
  yield* boardOf(catalog).warnings?.(catalog) ?? [];
  const held = heldBack(policy, devices);
  if (held > 0) yield `${counted(held, 'device')} are in no wave: they are held back as controls until the watch ends.`;
  const missing = policy.approveWaves.filter((wave) => wave > sizes.length);
  if (missing.length > 0) yield `There is no wave ${missing.join(' or ')} to approve.`;
}

function* limitsOfReturnAfter(model: Proposal['catalog']): Iterable<string> {
  const obstacle = obstacleToUnaidedRollback(model);
  const { showsOnlyVersions, trial } = boardOf(model).traits;
  if (obstacle)
    yield `--return-after has no effect on this model: ${obstacle}. A board that loses the network after its accept needs a visit.`;
  else if (showsOnlyVersions && trial !== 'never')
    yield '--return-after covers a board of this model only once it has reported after its accept.';
}

async function timeZoneWarnings(db: Transaction, proposal: Proposal, able: Tally[]): Promise<string[]> {
  const { timeZoneAttribute: attribute, windows } = proposal.policy;
  if (attribute === undefined) return [];
  if (windows.length === 0) return [`The time zones in "${attribute}" have no effect, as the policy has no window.`];
  const zones = await countByValue(db, able, attribute);
  const lacking = sum(zones.filter(({ value }) => value === null || !isTimeZone(value)).map(({ devices }) => devices));
  // Where no device has the attribute at all, the policy's own warning says so.
  if (lacking === 0 || zones.every(({ value }) => value === null)) return [];
  return [
    `"${attribute}" holds no usable time zone on ${counted(lacking, 'device')}, so each window's own zone applies there. Set that label to a name such as Europe/Berlin.`,
  ];
}
