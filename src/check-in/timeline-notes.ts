import { isDeepStrictEqual as same } from 'node:util';
import type { Decision } from '../decisions/decide.ts';
import type { DeviceRecord } from '../decisions/device/record.ts';
import type { EventType } from '../protocol/event-types.ts';
import type { Account } from '../protocol/failsafe.ts';
import type { InquiryStage } from '../protocol/states.ts';
import type { DeviceRow } from './device-reader.ts';

export interface Note {
  type: EventType;
  message: string;
}

/** What one check-in adds to the device's timeline. */
export function* notesOn(
  row: DeviceRow,
  before: DeviceRecord | null,
  { record, observed, assignment, member, order, concern }: Decision,
  error: string | null,
): Iterable<Note> {
  if (observed.late && concern?.attention !== 'cloned') return;
  if (observed.news) yield { type: 'device.cut-off', message: inWords(observed.news) };
  if (before && record.boot.unorderedReboots.at(-1) !== before.boot.unorderedReboots.at(-1))
    yield { type: 'device.rebooted', message: 'Rebooted without an order.' };
  if (observed.event || record.status.state !== before?.status.state) {
    yield {
      type: `device.${record.status.state}`,
      message: record.status.detail || `Bank ${record.banks.active} is active.`,
    };
  }
  if (!same(record.health.failing, before?.health.failing ?? [])) {
    yield record.health.failing.length > 0
      ? { type: 'health.failing', message: `Failing: ${record.health.failing.join(', ')}.` }
      : { type: 'health.passing', message: 'Every check passes.' };
  }
  if (member?.soaked && !assignment?.member.soaked)
    yield { type: 'device.soaked', message: 'Healthy for the whole soak.' };
  const inquiry = member?.inquiry;
  const told = inquiry && inquiry.stage !== assignment?.member.inquiry?.stage && STAGES[inquiry.stage];
  if (told) yield { ...told, message: `${inquiry.symptom.trim()}: ${told.message}` };
  if (error && error !== row.error) yield { type: 'agent.error', message: error };
  if (concern && concern.attention !== row.attention && concern.reason !== record.status.detail) {
    yield { type: `device.${concern.attention}`, message: concern.reason };
  } else if (concern?.attention === 'quarantined' && row.attention !== 'quarantined') {
    yield { type: 'device.quarantined', message: 'It gets no further attempt.' };
  }
  if (order && order.id !== before?.delivery.order?.id) {
    yield {
      type: `order.${order.kind}`,
      message: `${order.reason} Target: bank ${order.targetBank}. Reboot: ${order.reboot}.`,
    };
  }
}

const STAGES: Partial<Record<InquiryStage, Note>> = {
  recovered: { type: 'health.recovered', message: 'it went with the release.' },
  cleared: { type: 'health.cleared', message: 'it fails without the release too, so the release is cleared of it.' },
  confirmed: { type: 'health.confirmed', message: 'it came and went with the release.' },
};

const ACTIONS = { revert: 'reverted', restart: 'restarted', install: 'tried its earlier release' };

function inWords({ actions, silentSeconds, silentAfterSeconds, error }: Account): string {
  const steps = [...new Set(actions)].map((action) => ACTIONS[action]).join(', then ');
  const outcome =
    silentAfterSeconds < 1
      ? 'Its first report after that got through.'
      : `Its reports failed for ${Math.round(silentAfterSeconds)} s more.`;
  const cause = error ? ` The cause that it saw: ${error}` : '';
  return `It could not reach the server for ${Math.round(silentSeconds)} s, and ${steps} by itself. ${outcome}${cause}`;
}
