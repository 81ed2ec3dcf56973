/** An image in a FIT, an entry of a FIP, or a payload behind m1n1. */
export interface PayloadPart {
  name: string;
  type: string | null;
  offset: number;
  size: number;
  /** `matches` is null for an algorithm that is not checked here. */
  hashes: { algorithm: string; matches: boolean | null }[];
}

/** What a firmware image was found to be. Messages read on from the file's name. */
export interface Payload {
  format: 'raw' | 'fit' | 'fip' | 'm1n1' | 'device-tree';
  description: string | null;
  uBootVersion: string | null;
  parts: PayloadPart[];
  m1n1: { version: string; machines: string[]; uBoot: boolean; variables: string[] } | null;
  warnings: string[];
  /** Damage with which it cannot boot. */
  defects: string[];
}

export type Findings = Pick<Payload, 'format'> & Partial<Payload>;

export const MAX_PARTS = 512;

/** Text from a payload, made fit to store and to show. */
export const textOf = (bytes: Buffer) => bytes.toString('utf8', 0, 1100).replace(/\p{Cc}/gu, '\ufffd');
