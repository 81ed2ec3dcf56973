import { isDeepStrictEqual as same } from 'node:util';
import type { Policy } from '../protocol/policy.ts';
import {
  attendanceUnder,
  endOfAftermath,
  type Judged,
  type LastReport,
  turningPoints,
  usualAttendance,
} from './attendance.ts';
import type { Criteria } from './criteria.ts';
import { keptValues } from './labels.ts';
import { endOfOwnWatch, type MemberFacts, placeOf } from './place-of.ts';
import { type ControlOnsets, hasSay, isExposed, type Profile } from './profile.ts';

type Copied = 'status' | 'enrolled' | 'pinned' | 'state' | 'attention' | 'releaseId' | 'floors';

/** What is stored of one device. Times are in milliseconds. */
export interface DeviceFacts extends Pick<Profile, Copied | 'failsafe' | 'failing' | 'values' | 'groups'> {
  /** The release that it has accepted, and the versions that its bank showed. */
  acceptedId: string | null;
  versions: number[] | null;
  ran: (string | null)[];
  createdAt: number;
  troubles: Record<string, { failingSince: number | null }>;
  seen: LastReport | null;
  members: MemberFacts[];
  faults: { symptom: string; at: number }[];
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

/** A rollout that begins this soon after a device's lapse looks at the device again. */
const RECENT_LAPSE_MS = 86_400_000;

const MOST_EARLIER = 3;

export function countDevice(device: DeviceFacts, criteria: Criteria): Count {
  const { seen } = device;
  const { now, judged } = criteria;
  const lastSign = seen?.lastSeenAt ?? device.createdAt;
  const profile = ownProfile(device, lastSign, criteria);
  const usual = usualAttendance(profile);
  profile.attendance = byRollout(judged, (rollout) => {
    const found = seen && attendanceUnder(rollout, seen, criteria);
    return found && !same(found, usual) ? found : null;
  });
  if (device.faults.length > 0)
    profile.symptoms = byRollout(judged, (rollout) => onsetsUnder(rollout, device, profile, criteria));
  const punctual = lastSign >= now - criteria.punctualWithinMs;
  const unusual = !punctual || Object.keys(profile.attendance).length > 0;
  const lapsed = seen !== null && seen.lapseEndedAt > now - RECENT_LAPSE_MS;
  if (unusual || lapsed || Object.keys(profile.symptoms).length > 0) profile.countedUnder = criteria.version;
  const times = inAnyCase(device, criteria).concat(punctual ? [] : ifUnheard(device, criteria));
  const ahead = times.filter((time) => time >= now);
  return {
    profile,
    seenAt: punctual ? lastSign : null,
    dueAt: ahead.length > 0 ? Math.ceil(Math.min(...ahead)) + 1 : null,
    awaited: unusual || profile.reports === 'once' || Object.values(profile.places).some(({ absent }) => absent),
  };
}

/** The part that is the same whatever is being judged. Each field is named, as a spread costs several times as much. */
function ownProfile(device: DeviceFacts, lastSign: number, criteria: Criteria): Profile {
  const { seen } = device;
  const places: Profile['places'] = {};
  let governor = 0;
  for (const member of device.members) {
    const rollout = criteria.rollouts.get(member.number);
    if (!rollout) continue;
    const place = (places[member.number] = placeOf(member, rollout, seen, criteria.now));
    if (hasSay(place)) governor = Math.max(governor, member.number);
  }
  return {
    status: device.status,
    enrolled: device.enrolled,
    pinned: device.pinned,
    state: device.state,
    attention: device.attention,
    releaseId: device.releaseId,
    accepted: { releaseId: device.acceptedId, versions: device.versions },
    earlier: device.ran.slice(1, 1 + MOST_EARLIER),
    floors: device.floors,
    failsafe: device.failsafe,
    failing: device.failing,
    values: keptValues(device.values, criteria.keys),
    groups: device.groups.toSorted(),
    online: lastSign > criteria.onlineAfter,
    silent: seen !== null && lastSign < criteria.now - criteria.offlineAfterMs,
    reports: seen === null ? 'never' : seen.usualMs === null ? 'once' : 'often',
    governor,
    places,
    attendance: {},
    symptoms: {},
    countedUnder: null,
  };
}

function byRollout<Part>(judged: Judged[], partOf: (rollout: Judged) => Part | null): Record<number, Part> {
  const parts: Record<number, Part> = {};
  for (const rollout of judged) {
    const part = partOf(rollout);
    if (part) parts[rollout.number] = part;
  }
  return parts;
}

/** A symptom that has begun twice within this time keeps coming, and is not over each time that it pauses. */
export const recurrenceMs = ({ soakSeconds, deadlineSeconds }: Policy) => 2000 * (soakSeconds + deadlineSeconds);

/** A reboot loop or a fallback has no end that a report would show, so one onset is enough. */
export const onsetsThatLast = (symptom: string) => (symptom.startsWith(' ') ? 1 : 2);

/** What a device shows on the release, or in the trial of another that has a symptom, is not the fleet's background. */
function endOfBackground({ releaseId }: Judged, device: DeviceFacts, { places }: Profile, { rollouts }: Criteria) {
  const admissions = device.members.flatMap(({ number, admittedAt, inquiry }) => {
    const place = places[number];
    const isOwn = rollouts.get(number)?.releaseId === releaseId;
    const isSuspect = inquiry !== null && !inquiry.probe && inquiry.stage !== 'passed' && place && hasSay(place);
    return place && isExposed(place) && !place.movedOn && (isOwn || isSuspect) ? [admittedAt ?? 0] : [];
  });
  return admissions.length === 0 && device.releaseId === releaseId ? 0 : Math.min(...admissions);
}

function onsetsUnder(
  rollout: Judged,
  device: DeviceFacts,
  profile: Profile,
  criteria: Criteria,
): ControlOnsets[] | null {
  const until = endOfBackground(rollout, device, profile, criteria);
  const faults = device.faults.filter(({ at }) => at >= rollout.began && at < until);
  if (faults.length === 0) return null;
  return [...new Set(faults.map(({ symptom }) => symptom))].sort().map((symptom) => {
    const own = faults.filter((fault) => fault.symptom === symptom);
    const goesOn = typeof device.troubles[symptom]?.failingSince === 'number';
    const keepsComing =
      own.filter(({ at }) => at > criteria.now - recurrenceMs(rollout.policy)).length >= onsetsThatLast(symptom);
    return { symptom, onsets: own.length, present: until === Infinity && (goesOn || keepsComing) };
  });
}

/** The times at which the profile may change if the device does not report. */
function ifUnheard({ seen, createdAt }: DeviceFacts, criteria: Criteria): number[] {
  const lastSign = seen?.lastSeenAt ?? createdAt;
  const excusedUntil = lastSign > criteria.onlineAfter ? [criteria.awakeSince + criteria.offlineAfterMs] : [];
  const turns = seen ? criteria.judged.flatMap((rollout) => turningPoints(rollout, seen, criteria)) : [];
  return [lastSign + criteria.offlineAfterMs, ...excusedUntil, ...turns];
}

/** The times at which it may change whether or not the device reports. */
function inAnyCase({ seen, faults, members }: DeviceFacts, { judged, rollouts }: Criteria): number[] {
  const aftermaths = seen?.lapseEndedAt ? judged.map((rollout) => endOfAftermath(rollout, seen)) : [];
  const recurrences = judged.flatMap(({ policy }) => faults.map(({ at }) => at + recurrenceMs(policy)));
  const watches = members.flatMap((member) => {
    const rollout = rollouts.get(member.number);
    return (rollout && endOfOwnWatch(member, rollout)) ?? [];
  });
  return [...aftermaths, ...recurrences, ...watches];
}
