/** How a board's firmware is installed, tried and read. docs/boards.md describes each kind. */
export const BOARD_KINDS = ['fwu', 'fwu-hidden', 'fwu-direct', 'slots', 'single-bank'] as const;
export type BoardKindName = (typeof BOARD_KINDS)[number];

/** `current` is 2025.01 on; `2023.01` stands for releases up to then; `early` is the 2022 patch series. */
export const UBOOT_BEHAVIOURS = ['current', '2023.01', 'early'] as const;
export type UBootBehaviour = (typeof UBOOT_BEHAVIOURS)[number];

/** What a report shows. */
export const FIRMWARE_STATES = [
  'accepted',
  'staged',
  'unchanged',
  'in-trial',
  'reverted',
  'fell-back',
  'expired',
  'stuck',
  'batch-failed',
  'metadata-damaged',
  'wrong-model',
] as const;
export type FirmwareState = (typeof FIRMWARE_STATES)[number];

/** A device is `new` until its first report, and `silent` when its reports have stopped. */
export const DEVICE_STATES = [...FIRMWARE_STATES, 'new', 'silent'] as const;
export type DeviceState = (typeof DEVICE_STATES)[number];

/** Why a device needs a person. */
export const ATTENTIONS = ['stuck', 'damaged', 'stranded', 'quarantined', 'cloned'] as const;
export type Attention = (typeof ATTENTIONS)[number];

/** Every reason for which a device needs a person. */
export const NEEDS = [...ATTENTIONS, 'silent', 'pending'] as const;
export type Need = (typeof NEEDS)[number];

/** A device has one need at most, so that it is counted once. */
export function needOf(device: { status: string; attention: Attention | null; silent: boolean }): Need | null {
  if (device.status !== 'active') return device.status === 'pending' ? 'pending' : null;
  return device.attention ?? (device.silent ? 'silent' : null);
}

export const LIVE_ROLLOUT_STATES = ['scheduled', 'running', 'paused', 'awaiting-approval', 'reverting'] as const;
export const ROLLOUT_STATES = [...LIVE_ROLLOUT_STATES, 'completed', 'reverted', 'cancelled'] as const;
export type RolloutState = (typeof ROLLOUT_STATES)[number];

export const isLive = (state: RolloutState) => (LIVE_ROLLOUT_STATES as readonly string[]).includes(state);

export const isReverted = (state: RolloutState) => state === 'reverting' || state === 'reverted';

export const isCalledOff = (state: RolloutState) => isReverted(state) || state === 'cancelled';

/** Why a rollout is paused or awaits approval. */
export const HOLDS = ['operator', 'inconclusive', 'wave-approval', 'version-floor'] as const;
export type Hold = (typeof HOLDS)[number];

/** Where one device stands in one rollout. */
export const MEMBER_STATES = [
  'pending',
  'offered',
  'installing',
  'soaking',
  'soaked',
  'accepting',
  'accepted',
  'reverting',
  'rolling-back',
  'reverted',
  'withdrawn',
  'skipped',
  'quarantined',
  'stranded',
] as const;
export type MemberState = (typeof MEMBER_STATES)[number];

/** The rollout has been called off for the device, which does not have its release. */
export const GIVEN_BACK: readonly MemberState[] = ['reverted', 'withdrawn'];

/** The device has been told nothing in these states, unless it has made an attempt before. */
export const UNTOLD: readonly MemberState[] = ['pending', 'offered', 'withdrawn', 'skipped'];

/**
 * Whom the block of a release takes back, in whatever rollout: the devices that have it staged or on trial, those and
 * the ones under watch, or all that have it.
 */
export const BLOCK_REACHES = ['trials', 'watched', 'all'] as const;
export type BlockReach = (typeof BLOCK_REACHES)[number];

export const FAILURE_CAUSES = ['checks', 'fell-back', 'reboot-loop', 'install', 'stuck', 'changed', 'cut-off'] as const;
export type FailureCause = (typeof FAILURE_CAUSES)[number];

/** The name of a symptom that is not a check. No check can have it, because the names of checks are trimmed. */
export const symptomOf = (cause: FailureCause | 'silent') => ` ${cause}`;

/** How far a device has come in showing whether a symptom is the release's. */
export const INQUIRY_STAGES = [
  /** It has the symptom and stays on the release: it has accepted it, or the symptom is an outage. */
  'ill',
  /** It is going back, or is being watched on its earlier firmware. */
  'returning',
  /** The symptom went with the release. */
  'recovered',
  /** It stayed ill without the release. */
  'cleared',
  /** It has the release again, to see whether the symptom comes again. */
  'retrying',
  /** The symptom is over, and the device runs the release. */
  'passed',
  /** The symptom came and went with the release twice. */
  'confirmed',
  /** It has no attempt left for another try. */
  'unconfirmed',
] as const;
export type InquiryStage = (typeof INQUIRY_STAGES)[number];

/** How lately a device was heard, by its own rhythm. `fresh`: within a warm-up. `unknown`: it has no rhythm yet. */
export type Hearing = 'fresh' | 'heard' | 'unknown' | 'silent';

/**
 * A gap in a device's reports is counted in doublings, so that devices can be tallied by it. Under half a deadline it
 * is 0. From there it is 1, from a deadline 2, from two deadlines 3, and so on.
 */
export const GAP = { deadline: 2, most: 16 };
