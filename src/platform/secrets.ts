import { randomBytes } from 'node:crypto';

/** 192 random bits. That many need no slow hash, so secrets are stored as their SHA-256. */
export const newSecret = (prefix: string) => `${prefix}_${randomBytes(24).toString('base64url')}`;
