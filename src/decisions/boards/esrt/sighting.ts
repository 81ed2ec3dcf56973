import { isDeepStrictEqual as same } from 'node:util';
import type { OrderKind } from '../../../protocol/order.ts';
import { releaseOf } from '../../catalog.ts';
import type { Status } from '../../device/status.ts';
import { contradiction, type TwoReports } from '../board-kind.ts';
import { attemptInWords, attemptsIn, failedAttemptIn } from '../uefi/attempts.ts';
import { newResults, resultNotesOf, seesEveryResult, statusInWords } from '../uefi/results.ts';
import { type EsrtNotes, notesOf } from './notes.ts';

/** What a board with no metadata shows of itself, beside what it showed before. */
export interface Sighting extends TwoReports {
  known: EsrtNotes;
  versions: number[];
  floors: number[];
  /** The ESRT shows other versions than in the last report. */
  moved: boolean;
  /** The update that a reboot may have applied: one that was ordered, or one that the device staged unaided. */
  update: { releaseId: string | null; versions: number[] | null; stillStaged: boolean } | null;
}

/** A status, where the ESRT does not fit the model. */
export function sightingOf(reports: TwoReports): Sighting | Status {
  const { report, model, earlier } = reports;
  const entries = model.imageTypes.map((type) => report.esrt?.find((entry) => entry.imageType === type));
  if (!entries.every((entry) => entry !== undefined)) return mismatch(reports);
  const known = notesOf(earlier);
  const versions = entries.map(({ version }) => version);
  return {
    ...reports,
    // A report from a boot that was never heard of can arrive late, and then the present boot seems to come back.
    rebooted: report.bootId !== earlier.boot.id,
    known,
    versions,
    floors: entries.map((entry) =>
      Math.max(entry.lowestSupportedVersion ?? 0, model.risingVersions ? entry.version + 1 : 0),
    ),
    moved: !same(versions, known.shown),
    update: updateIn(reports, known),
  };
}

function mismatch({ report: { esrt = [], metadata }, model }: TwoReports): Status {
  const listed = esrt.map(({ imageType }) => imageType);
  if (listed.length > 0) {
    const differs = `Its ESRT lists image types ${listed.join(', ')}; its model's imageTypes are ${model.imageTypes.join(', ')}.`;
    return contradiction(differs, `--image ${listed.join(' ')}`);
  }
  const differs = `It shows no ESRT, which is all that a model of kind ${model.kind} has to go by.`;
  return metadata.some(Boolean)
    ? contradiction(`${differs} It does show FWU metadata.`, '--kind fwu')
    : {
        state: 'wrong-model',
        certain: true,
        detail: `${differs} Build the firmware with an ESRT, and run the agent as root. It gets no capsule.`,
      };
}

function updateIn({ earlier, report, news, model }: TwoReports, { awaited }: EsrtNotes): Sighting['update'] {
  const unaided = news?.actions.includes('install') ? news.subject.earlier : undefined;
  const update = unaided ?? earlier.delivery.update ?? awaited;
  if (!update) return null;
  return {
    releaseId: update.releaseId,
    versions: releaseOf(model, update.releaseId)?.fwVersions ?? null,
    stillStaged: report.staged.length > 0,
  };
}

export const nextNotes = ({ known, report, versions }: Sighting, more: Partial<EsrtNotes>): EsrtNotes => ({
  ...known,
  ...resultNotesOf(report),
  shown: versions,
  attempts: attemptsIn(report),
  ...more,
});

/** The order of the last report's boot, if the device has carried it out and has taken no step of its own since. */
export function carriedOut({ earlier, report, news }: TwoReports): OrderKind | null {
  const { order } = earlier.delivery;
  return order && report.lastOrderId === order.id && news === null ? order.kind : null;
}

/** More new results than the last order had files mean that the board may have had orders of which no record is left. */
export const tookMoreThanOrdered = (sighting: Sighting) =>
  (newResults(sighting)?.length ?? 0) > (sighting.earlier.delivery.order?.hashes.length ?? 0);

/** The board keeps result variables, and shows for certain that its firmware has taken no capsule since the last report. */
export const tookNothing = (sighting: Sighting) =>
  newResults(sighting)?.length === 0 && seesEveryResult(sighting) && sighting.report.capsuleResults?.length !== 0;

/** Why the firmware has refused a capsule since the last report, if it says so. */
export function newRefusal(sighting: Sighting): string | null {
  const result = newResults(sighting)?.find((status) => status !== '0');
  if (result !== undefined) return statusInWords(result);
  return attemptsIn(sighting.report) === sighting.known.attempts ? null : standingRefusal(sighting);
}

/** A refusal that looks like the one before it leaves no new trace, so this may be an old one. */
export function standingRefusal(sighting: Sighting): string | null {
  const attempt = failedAttemptIn(sighting.report);
  if (attempt) return attemptInWords(attempt.lastAttemptStatus);
  const result = seesEveryResult(sighting) ? undefined : sighting.report.capsuleResults?.find(({ status }) => status);
  return result ? statusInWords(String(result.status)) : null;
}

export const notApplied = (refusal: string | null) =>
  `Rebooted, and nothing changed.${refusal ? ` The firmware refused a capsule: ${refusal}.` : ''}`;

export const LEFT_WAITING =
  'Rebooted, and the firmware left the files alone: OsIndications was not set, or no boot option names the ESP.';
