import { isDeepStrictEqual as same } from 'node:util';
import { type Model, releaseOf } from '../catalog.ts';

/** What the server knows of one bank: one full set of a board's firmware images. */
export interface Bank {
  /** `original` was there when the device first reported; `unknown` has changed since, in a way nobody saw. */
  holds: 'original' | 'release' | 'half-written' | 'unknown';
  releaseId: string | null;
  /** Its firmware has failed on this device. */
  bad: boolean;
  /** The version of each image, as the bank showed it when it last ran. */
  versions: number[] | null;
  /** It has run with versions of zero, which may mean nothing. If it later shows a version, its firmware has changed. */
  showedZeros?: true;
  /** The device was healthy on it when it left for a later release. It stays the way out of that trial, even if blocked. */
  leftHealthy?: true;
}

export interface Banks {
  contents: Bank[];
  /** The bank that the next boot starts, and the one that was active before it. Null until a report shows them. */
  active: number | null;
  previous: number | null;
  /** A bank that is no longer active, but from which the running OS may have been started. */
  lingering: { bank: number; certain: boolean } | null;
  /** The versions that this run of the OS shows need not be those of the active bank. */
  versionsInDoubt: boolean;
  /** For each image, the lowest version that the running firmware lets the board install. */
  floors: number[];
}

export const bankHolding = (holds: Bank['holds'], releaseId: string | null = null): Bank => ({
  holds,
  releaseId,
  bad: false,
  versions: null,
});

export const blankBanks = (count: number): Banks => ({
  contents: Array.from({ length: count }, () => bankHolding('original')),
  active: null,
  previous: null,
  lingering: null,
  versionsInDoubt: false,
  floors: [],
});

/** Doubts about what is running end with the run. */
export const afterReboot = (banks: Banks): Banks => ({ ...banks, lingering: null, versionsInDoubt: false });

export const bankOf = ({ contents }: Banks, bank: number | null): Bank =>
  contents[bank ?? -1] ?? bankHolding('unknown');

export const activeBank = (banks: Banks): Bank => bankOf(banks, banks.active);

export function withContents(banks: Banks, changed: Readonly<Record<number, Bank>>): Banks {
  return { ...banks, contents: Object.assign([...banks.contents], changed) };
}

/** The versions that a bank should show: as it last did, or else as its release has them. */
export const versionsOf = (model: Model, bank: Bank) => bank.versions ?? releaseOf(model, bank.releaseId)?.fwVersions;

/** Keeps the versions that a bank shows, and names its release where exactly one has them. */
export function withVersions(bank: Bank, versions: number[], model: Model): Bank {
  const nameless = bank.releaseId === null && bank.holds !== 'half-written' && versions.some(Boolean);
  const [match, another] = nameless
    ? [...model.releases.values()].filter((release) => same(release.fwVersions, versions))
    : [];
  return match && !another ? { ...bankHolding('release', match.id), bad: bank.bad, versions } : { ...bank, versions };
}

/** The device has been told to install other firmware over another bank. */
export function onLeaving(banks: Banks, healthy: boolean): Banks {
  const { leftHealthy = false, ...bank } = activeBank(banks);
  if (banks.active === null || leftHealthy === healthy) return banks;
  return withContents(banks, { [banks.active]: healthy ? { ...bank, leftHealthy: true } : bank });
}

export function isKnownBad(model: Model, { bad, holds, releaseId, leftHealthy }: Bank): boolean {
  return bad || holds === 'half-written' || (releaseOf(model, releaseId)?.blocked === true && !leftHealthy);
}
