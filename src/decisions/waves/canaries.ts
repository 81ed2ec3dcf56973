import type { Policy } from '../../protocol/policy.ts';
import type { Values } from '../amounts.ts';
import { FIRST_WAVE, GROWTH } from './waves.ts';

/** Devices that agree in the policy's attributes, by how they have fared on the release. */
export interface Experience {
  values: Values;
  /** Those that have been offered it, less those that could not take it. */
  risked: number;
  proven: number;
  failed: number;
}

export interface CanaryTerms {
  /** No more waves are to come, so each kind has to grow in steps of its own. */
  afterWaves: boolean;
  /** The verdict is a fail that reverts nothing. No kind that has failed gets any more. */
  condemned: boolean;
}

/**
 * A kind of device that has never run the release starts with canaries of its own. A kind is a value of an attribute
 * that waves are spread by, other than the site. Returns the part of each cell's demand that this allows.
 */
export function withinCanaries(
  cells: readonly Experience[],
  wanted: readonly number[],
  { spreadBy, siteAttribute }: Policy,
  { afterWaves, condemned }: CanaryTerms,
): number[] {
  const attributes = spreadBy.filter((attribute) => attribute !== siteAttribute);
  const kinds = new Map<string, Omit<Experience, 'values'>>();
  const kindsOf = ({ values }: Experience) =>
    (attributes.length > 0 ? attributes : ['']).map((attribute) => {
      const key = JSON.stringify([attribute, values[attribute]]);
      const kind = kinds.get(key) ?? { risked: 0, proven: 0, failed: 0 };
      kinds.set(key, kind);
      return kind;
    });
  for (const cell of cells) {
    for (const kind of kindsOf(cell))
      for (const field of ['risked', 'proven', 'failed'] as const) kind[field] += cell[field];
  }
  return cells.map((cell, index) => {
    const room = kindsOf(cell).map(({ risked, proven, failed }) => {
      if (condemned && failed > 0) return 0;
      return proven > 0 && !afterWaves ? Infinity : Math.max(FIRST_WAVE, GROWTH * proven) - risked;
    });
    const granted = Math.max(Math.min(wanted[index] ?? 0, ...room), 0);
    for (const kind of kindsOf(cell)) kind.risked += granted;
    return granted;
  });
}
