import { createContext, use } from 'react';
import type { Schemas } from './client.ts';

type Identity = Schemas['Identity'];
export type Role = Identity['roles'][number];

export const IdentityContext = createContext<Identity | null>(null);

export function useIdentity(): Identity {
  const identity = use(IdentityContext);
  if (!identity) throw new Error('Nobody is signed in.');
  return identity;
}

/** Only hides what would be refused; the server is what enforces it. */
export function useMay(role: Role): boolean {
  const { roles } = useIdentity();
  return roles.includes(role) || roles.includes('admin');
}
