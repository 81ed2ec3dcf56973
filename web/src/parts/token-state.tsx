import { State } from './state.tsx';

const hasPassed = (time: string | null) => time !== null && Date.parse(time) <= Date.now();

export const TokenState = ({
  of: { revokedAt, expiresAt },
}: {
  of: { revokedAt: string | null; expiresAt: string | null };
}) => <State of={revokedAt ? 'revoked' : hasPassed(expiresAt) ? 'expired' : 'active'} />;
