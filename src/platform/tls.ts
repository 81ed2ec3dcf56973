import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { decodeText } from '../formats/text.ts';
import type { Settings } from './settings.ts';
import { messageOf, StartupError } from './startup-error.ts';

export interface TlsFiles {
  cert: string;
  key: string;
}

/** Null where the server is to speak plain HTTP. */
export function loadTls({
  env: { TWINBANK_TLS_CERT: certPath, TWINBANK_TLS_KEY: keyPath },
}: Settings): TlsFiles | null {
  if (!certPath || !keyPath) return null;
  try {
    const files = { cert: decodeText(readFileSync(certPath)), key: decodeText(readFileSync(keyPath)) };
    createSecureContext(files);
    return files;
  } catch (error) {
    throw new StartupError(
      `TWINBANK_TLS_CERT and TWINBANK_TLS_KEY must name a PEM chain and its key (${messageOf(error)}).`,
    );
  }
}
