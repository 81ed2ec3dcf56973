import { isDeepStrictEqual as same } from 'node:util';
import type { Policy } from '../../protocol/policy.ts';
import { type CohortFacts, cohortOf } from '../cohort.ts';
import {
  attendanceUnder,
  endOfAftermath,
  type Sighting,
  turningPoints,
  usualAttendance,
  type Watch,
} from './attendance.ts';
import { type ControlOnsets, isExposed, type Place, type Profile } from './profile.ts';
import { shiftTests } from './shifts.ts';
import { type CountedKeys, keptValues } from './values.ts';

type Copied = 'status' | 'enrolled' | 'pinned' | 'state' | 'attention' | 'releaseId' | 'floors';

/** What is stored of one device. Times are in milliseconds. */
export interface DeviceFacts extends Pick<Profile, Copied | 'failsafe' | 'failing' | 'values' | 'groups'> {
  /** The release that it has accepted, and the versions that its bank showed. */
  acceptedId: string | null;
  versions: number[] | null;
  createdAt: number;
  troubles: Record<string, { failingSince: number | null }>;
  seen: Sighting | null;
  members: MemberFacts[];
  faults: { symptom: string; at: number }[];
}

export interface MemberFacts extends CohortFacts {
  number: number;
  wave: number | null;
  reason: string;
  attempts: number;
  overdue: boolean;
  floorBlocked: boolean;
  wayBackId: string | null;
  since: number;
  admittedAt: number | null;
  hasBaseline: boolean;
  shifts: Record<string, number | null> | null;
}

/** What a model's devices are counted by, at one time. */
export interface Terms {
  keys: CountedKeys;
  rollouts: ReadonlyMap<number, { policy: Policy; passedAt: number | null; leadsTo: number | null }>;
  watches: Watch[];
  /** Changes whenever the watches do. */
  watchesVersion: string;
  now: number;
  offlineAfterMs: number;
  onlineAfter: number;
  awakeSince: number;
  punctualWithinMs: number;
}

/** A device's profile, and what would change it besides a change to its rows. */
export interface Count {
  profile: Profile;
  /** Its last report, if that is recent enough for its next one to be on time. */
  seenAt: number | null;
  dueAt: number | null;
  /** Its next report may change the profile. */
  awaited: boolean;
}

/** After the last wave nobody is there to resume, so a symptom stops being an outage after this many deadlines. */
const OUTAGE_DEADLINES = 4;

/** A rollout that begins this soon after a device's lapse looks at the device again. */
const RECENT_LAPSE_MS = 86_400_000;

export function countDevice(device: DeviceFacts, terms: Terms): Count {
  const { seen } = device;
  const { now } = terms;
  const lastSign = seen?.lastSeenAt ?? device.createdAt;
  const profile = ownProfile(device, lastSign, terms);
  const { governor, places } = profile;
  const watches = terms.watches.filter(({ number }) => number >= governor || number in places);
  profile.attendance = byRollout(watches, (watch) => {
    const found = seen && attendanceUnder(watch, seen, terms);
    return found && !same(found, usualAttendance(profile)) ? found : null;
  });
  profile.symptoms = byRollout(watches, (watch) => onsetsUnder(watch, device, places[watch.number], now));
  const punctual = lastSign >= now - terms.punctualWithinMs;
  const unusual = !punctual || Object.keys(profile.attendance).length > 0;
  const lapsed = seen !== null && seen.lapseEndedAt > now - RECENT_LAPSE_MS;
  if (unusual || lapsed || Object.keys(profile.symptoms).length > 0) profile.watches = terms.watchesVersion;
  const times = inAnyCase(device, watches, terms).concat(punctual ? [] : ifUnheard(device, watches, terms));
  const ahead = times.filter((time) => time >= now);
  return {
    profile,
    seenAt: punctual ? lastSign : null,
    dueAt: ahead.length > 0 ? Math.ceil(Math.min(...ahead)) + 1 : null,
    awaited: unusual || profile.reports === 'once' || Object.values(places).some(({ absent }) => absent),
  };
}

/** The part that is the same under any watch. Each field is named, as a spread costs several times as much. */
function ownProfile(device: DeviceFacts, lastSign: number, terms: Terms): Profile {
  const { seen, members } = device;
  const governor = members.reduce((latest, { wave, number }) => (wave === null ? latest : Math.max(latest, number)), 0);
  return {
    status: device.status,
    enrolled: device.enrolled,
    pinned: device.pinned,
    state: device.state,
    attention: device.attention,
    releaseId: device.releaseId,
    accepted: { releaseId: device.acceptedId, versions: device.versions },
    floors: device.floors,
    failsafe: device.failsafe,
    failing: device.failing,
    values: keptValues(device.values, terms.keys),
    groups: device.groups.toSorted(),
    online: lastSign > terms.onlineAfter,
    silent: seen !== null && lastSign < terms.now - terms.offlineAfterMs,
    reports: seen === null ? 'never' : seen.usualMs === null ? 'once' : 'often',
    governor,
    places: placesOf(device, governor, terms),
    attendance: {},
    symptoms: {},
    watches: null,
  };
}

function byRollout<Part>(watches: Watch[], partOf: (watch: Watch) => Part | null): Record<number, Part> {
  const parts: Record<number, Part> = {};
  for (const watch of watches) {
    const part = partOf(watch);
    if (part) parts[watch.number] = part;
  }
  return parts;
}

/** A bridge hands its good devices on at once. Were they no longer counted, it would be judged by its failures alone. */
function placesOf(device: DeviceFacts, governor: number, terms: Terms): Profile['places'] {
  const places: Profile['places'] = {};
  for (const member of device.members) {
    const rollout = terms.rollouts.get(member.number);
    const handedOn = (rollout?.leadsTo ?? 0) >= governor && member.state === 'accepted' && member.failure === null;
    if (rollout && (member.number >= governor || handedOn))
      places[member.number] = placeOf(member, rollout, device.seen, terms.now);
  }
  return places;
}

const joinedLate = (admittedAt: number | null, passedAt: number | null) => (admittedAt ?? 0) > (passedAt ?? Infinity);

function placeOf(
  member: MemberFacts,
  { policy, passedAt }: { policy: Policy; passedAt: number | null },
  seen: Sighting | null,
  now: number,
): Place {
  const { wave, state, overdue, floorBlocked, wayBackId, since, shifts } = member;
  const tests = shiftTests(policy);
  const late = joinedLate(member.admittedAt, passedAt);
  return Object.assign(cohortOf(member), {
    wave,
    overdue,
    floorBlocked,
    wayBackId,
    late,
    reason: wave === null ? member.reason : '',
    tried: member.attempts > 0,
    settled: late && state === 'accepted' && since < now - policy.watchSeconds * 1000,
    absent: state === 'pending' && overdue && (seen?.lastSeenAt ?? 0) <= since,
    lacksBaseline:
      tests.length > 0 && !member.hasBaseline && seen !== null && (state === 'pending' || state === 'offered'),
    shifts: shifts && tests.map((test) => test.isBeyond(shifts[test.metric] ?? null)),
  });
}

const outageMs = ({ policy }: Watch) => Math.max(policy.watchSeconds, OUTAGE_DEADLINES * policy.deadlineSeconds) * 1000;

/** What a device shows once it has been told to update is no longer the fleet's background. */
function onsetsUnder(watch: Watch, device: DeviceFacts, place: Place | undefined, now: number): ControlOnsets[] | null {
  const { admittedAt } = device.members.find(({ number }) => number === watch.number) ?? {};
  const until = place && isExposed(place) ? (admittedAt ?? 0) : Infinity;
  const faults = device.faults.filter(({ at }) => at >= watch.began && at < until);
  if (faults.length === 0) return null;
  const newSince = watch.completed ? now - outageMs(watch) : watch.began;
  return [...new Set(faults.map(({ symptom }) => symptom))].sort().map((symptom) => {
    const own = faults.filter((fault) => fault.symptom === symptom);
    const goesOn = typeof device.troubles[symptom]?.failingSince === 'number';
    const present = until === Infinity && goesOn && own.some(({ at }) => at >= newSince);
    return { symptom, onsets: own.length, present };
  });
}

/** The times at which the profile may change if the device does not report. */
function ifUnheard({ seen, createdAt }: DeviceFacts, watches: Watch[], terms: Terms): number[] {
  const lastSign = seen?.lastSeenAt ?? createdAt;
  const excusedUntil = lastSign > terms.onlineAfter ? [terms.awakeSince + terms.offlineAfterMs] : [];
  const turns = seen ? watches.flatMap((watch) => turningPoints(watch, seen)) : [];
  return [lastSign + terms.offlineAfterMs, ...excusedUntil, ...turns];
}

/** The times at which it may change whether or not the device reports. */
function inAnyCase({ seen, faults, members }: DeviceFacts, watches: Watch[], { rollouts }: Terms): number[] {
  const aftermaths = seen?.lapseEndedAt ? watches.map((watch) => endOfAftermath(watch, seen)) : [];
  const outages = watches.flatMap((watch) => (watch.completed ? faults.map(({ at }) => at + outageMs(watch)) : []));
  const settling = members.flatMap(({ number, state, since, admittedAt }) => {
    const { policy, passedAt = null } = rollouts.get(number) ?? {};
    const late = joinedLate(admittedAt, passedAt);
    return policy && late && state === 'accepted' ? [since + policy.watchSeconds * 1000] : [];
  });
  return [...aftermaths, ...outages, ...settling];
}
