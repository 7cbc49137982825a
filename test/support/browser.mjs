import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

/** CHROME_PATH, else Chromium or Chrome on the PATH. */
export const BROWSER =
  process.env.CHROME_PATH ??
  ['chromium', 'chromium-browser', 'google-chrome']
    .flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name)))
    .find((path) => existsSync(path));

/** A browser that can reach nothing but this machine. */
export function launchBrowser() {
  if (!BROWSER) throw new Error('Chromium was not found. Install it, or set CHROME_PATH.');
  const quiet = [
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--no-first-run',
    '--disable-quic',
  ];
  const offline = ['--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  return chromium.launch({ executablePath: BROWSER, args: [...quiet, ...offline, '--disable-gpu'] });
}
