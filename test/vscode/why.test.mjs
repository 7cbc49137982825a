// "Why?" in the packaged extension: the walkthrough's circuit in GPT-2, and the steps that take a file.

import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { openView } from '../support/views.mjs';
import { startCodeServer } from './code-server.mjs';
import { eventually, Workbench } from './workbench.mjs';

const CACHE = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');
const canRun = existsSync(join(CACHE, 'headlight/models/openai-community/gpt2')) && process.platform === 'linux';
assert.ok(canRun || !process.env.HEADLIGHT_TEST_ALL, 'GPT-2 is missing.');

describe('"Why?"', { skip: !canRun && 'needs Linux and GPT-2' }, () => {
  let server, bench, panel;
  const click = (name) => panel.getByRole('button', { name }).first().click();
  const said = (text) => panel.getByText(text).first().innerText({ timeout: 120_000 });
  const tints = () =>
    bench.page
      .locator('.monaco-editor .cdr')
      .evaluateAll((all) => all.map((own) => own.ownerDocument.defaultView.getComputedStyle(own).backgroundColor));
  const hasRivalTint = async () => (await tints()).some((colour) => colour.startsWith('rgba(58, 159, 224'));

  before(async () => {
    server = await startCodeServer({ vsix: resolve('headlight.vsix') });
    bench = await Workbench.open(server.url);
  });
  after(async () => {
    await bench?.browser.close();
    server?.stop();
  });

  it('finds the indirect-object circuit in three clicks', async () => {
    await bench.command('Welcome: Open Walkthrough...');
    await bench.row('Look inside a language model').click();
    await bench.page.getByText('Find a circuit in GPT-2').first().click();
    await bench.page
      .locator('a', { hasText: /^Ask why$/ })
      .first()
      .click();
    panel = await bench.panel();
    assert.match(await said('The model prefers'), /“Mary” \(45%\) to “John”.*head 9\.6, which reads “Mary”/);
    await eventually('relevance in the editor', hasRivalTint);
    await click('Change the prompt…');
    await eventually('the end of the tint', async () => !(await hasRivalTint()));
    await click('Patch for “Mary”');
    assert.match(await said('The heads that carry'), /are 8\.10, 7\.3 and 7\.9\./);
  });

  it('names a fault in a file of pairs', async () => {
    writeFileSync(join(server.workspace, 'pairs.csv'), 'prompt,against\nTom ran to,Tom and Ann ran to\n');
    await click('Over a file of pairs…');
    await bench.type('Pairs', join(server.workspace, 'pairs.csv'));
    await bench.toast('No pair can be patched');
    await bench.command('Notifications: Clear All Notifications');
  });

  it('removes the sink in one click', async () => {
    await openView(panel, 'sinks');
    await click('What does removing the sink cost?');
    const [, plain, ablated] = /perplexity goes from ([\d.,]+) to ([\d.,]*\d)/
      .exec(await said('perplexity goes'))
      .map((text) => Number(text.replaceAll(',', '')));
    assert.ok(ablated > 1.5 * plain, `${plain} to ${ablated}`);
  });

  const slow = { skip: !process.env.HEADLIGHT_TEST_SLOW && 'needs HEADLIGHT_TEST_SLOW=1' };
  it('saves a control vector, opens it, and keeps every section in the export', slow, async () => {
    const [vector, report] = ['glad.gguf', 'why.json'].map((name) => join(server.workspace, name));
    await openView(panel, 'steering');
    await click('Save for llama.cpp…');
    await bench.type('Save the control vector', vector);
    await said('3 positive and 3 negative examples');
    await bench.command('Notifications: Clear All Notifications');
    const steered = await panel.locator('.quote').first().innerText();
    await click('Open a control vector…');
    await bench.type('Open a control vector', vector);
    await said('A vector from glad.gguf, times 1');
    assert.equal(await panel.locator('.quote').first().innerText(), steered);

    await click('Export…');
    await bench.row('JSON').click();
    await bench.type('Export report', report);
    const saved = await eventually('the export', () => JSON.parse(readFileSync(report, 'utf8')));
    for (const section of ['explanation', 'patching', 'ablation', 'steering']) assert.ok(saved[section], section);
  });
});
