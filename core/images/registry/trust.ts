import { readFileSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { DavitError, messageOf, unlessMissing } from '../../base/errors.ts';
import type { Endpoint } from './hosts.ts';

const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/cert.pem',
];

/** Operators add their own authorities to the system's bundle, which Node would not read. */
function systemAuthorities(): (string | Buffer)[] {
  for (const path of [process.env.SSL_CERT_FILE || [], SYSTEM_BUNDLES].flat()) {
    const bundle = unlessMissing(() => readFileSync(path));
    if (bundle) return [bundle];
  }
  return [...rootCertificates];
}

export function trustedContext({ ca, client }: Endpoint['tls'], host: string): SecureContext {
  try {
    return createSecureContext({ ca: [...systemAuthorities(), ...ca], ...client });
  } catch (cause) {
    const text = `the certificates for ${host} cannot be used (${messageOf(cause)}); give PEM files in its hosts.toml`;
    throw new DavitError('InvalidArgument', text, { cause });
  }
}
