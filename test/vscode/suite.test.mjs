// Runs suite.cjs in desktop VS Code where that can be downloaded, and otherwise in code-server.

import { downloadAndUnzipVSCode, runTests } from '@vscode/test-electron';
import assert from 'node:assert/strict';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { test } from 'node:test';
import { launchBrowser } from '../support/browser.mjs';
import { startCodeServer } from './code-server.mjs';
import { eventually } from './workbench.mjs';

const [EXTENSION, SUITE] = [resolve('.'), resolve('test/vscode/suite.cjs')];

async function desktop() {
  const hasDisplay = process.platform !== 'linux' || process.env.DISPLAY;
  if (process.env.HEADLIGHT_VSCODE === 'code-server' || !hasDisplay) return undefined;
  return downloadAndUnzipVSCode({ cachePath: resolve('out/vscode'), timeout: 10_000 }).catch(() => undefined);
}

async function runInCodeServer(env) {
  // Without the driver, the two paths are silently ignored.
  const server = await startCodeServer({ env, args: ['--vscode-option', 'enable-smoke-test-driver'] });
  const browser = await launchBrowser();
  try {
    const page = await browser.newPage();
    let exited = false;
    await page.exposeFunction('codeAutomationLog', () => undefined);
    await page.exposeFunction('codeAutomationExit', () => (exited = true));
    const remote = (path) => `vscode-remote://127.0.0.1:${server.port}${path}`;
    const payload = [
      ['extensionDevelopmentPath', remote(EXTENSION)],
      ['extensionTestsPath', remote(SUITE)],
    ];
    await page.goto(`${server.url}&payload=${encodeURIComponent(JSON.stringify(payload))}`);
    // After a time-out, the results say which test hung.
    await eventually('the suite to end', () => exited, 600).catch(() => undefined);
  } finally {
    await browser.close();
    server.stop();
  }
}

test("the extension's suite", async (context) => {
  const folder = mkdtempSync(join(tmpdir(), 'headlight-suite-'));
  context.after(() => rmSync(folder, { recursive: true, force: true }));
  const env = {
    HEADLIGHT_SUITE_RESULTS: join(folder, 'results.json'),
    HF_HUB_OFFLINE: '1',
    XDG_DATA_HOME: join(folder, 'data'),
  };
  const vscodeExecutablePath = await desktop();
  context.diagnostic(`Running in ${vscodeExecutablePath ? 'desktop VS Code' : 'code-server'}.`);
  if (vscodeExecutablePath) {
    const launchArgs = ['--user-data-dir', join(folder, 'profile'), '--disable-workspace-trust', folder];
    await runTests({
      vscodeExecutablePath,
      extensionDevelopmentPath: EXTENSION,
      extensionTestsPath: SUITE,
      extensionTestsEnv: env,
      launchArgs,
    });
  } else {
    await runInCodeServer(env);
  }
  assert.ok(existsSync(env.HEADLIGHT_SUITE_RESULTS), 'The suite did not start.');
  for (const [name, failure] of Object.entries(JSON.parse(readFileSync(env.HEADLIGHT_SUITE_RESULTS, 'utf8')))) {
    await context.test(name, () => assert.ok(failure === null, failure));
  }
});
