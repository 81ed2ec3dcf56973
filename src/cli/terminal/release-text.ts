import type { ReleaseReport, ReleaseView } from '../../protocol/api/releases.ts';
import { describeFilter } from '../../protocol/filter.ts';
import { overdueInWords } from '../../protocol/verdict.ts';
import { fields, indented, lines, paragraphs, warnings } from './output.ts';
import { describePayload } from './payload-text.ts';
import { rolloutTable } from './rollout-text.ts';

export function statusOf({ blockedReason, trusted, trial }: ReleaseView): string {
  if (blockedReason) return 'blocked';
  return !trusted ? 'signer no longer trusted' : trial ? 'ready' : 'ready, with no trial';
}

export function describeReport(report: ReleaseReport): string {
  const { devices, verdict, rollouts } = report;
  const standing = fields({
    Devices: `${devices.running} run it; ${devices.onTrial} on trial, ${devices.underWatch} under watch`,
    Verdict: verdict && `${verdict.outcome}. ${verdict.sentence}`,
    Judged: verdict && (verdict.overdue ? overdueInWords(verdict.judgedAt) : verdict.judgedAt),
  });
  return describeRelease(report, paragraphs(standing, rollouts.length > 0 && rolloutTable(rollouts)));
}

export function describeRelease(release: ReleaseView, standing?: string): string {
  const images = release.files.flatMap((file) =>
    file.images.map(({ index, imageType, fwVersion, size, payloadSha256, payload, signer }) =>
      lines(
        `Image ${index}, in ${file.name}`,
        indented(
          fields({
            Type: imageType,
            Version: fwVersion,
            Payload: `${size} bytes, SHA-256 ${payloadSha256}`,
            Signer: signer ? `${signer.subject} (expires ${signer.notAfter.slice(0, 10)})` : 'none',
          }),
        ),
        indented(describePayload(payload)),
      ),
    ),
  );
  const head = fields({
    Release: release.version,
    Model: release.model,
    Status: statusOf(release),
    Why: release.blockedReason,
    Requires: release.requires,
    'Only for': release.filter && describeFilter(release.filter),
  });
  return paragraphs(head, standing, release.description, ...images, warnings(release.warnings));
}
