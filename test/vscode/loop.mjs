// Ask, see what to distrust, ask why, change something, compare: once by mouse, and once by keyboard alone.

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from './workbench.mjs';

const answers = (bench, pattern) =>
  eventually(`the answer ${pattern}`, async () => pattern.test(await bench.answer()), 120);
const shows = (panel, text) => panel.getByText(text).first().waitFor({ timeout: 120_000 });

/** These follow a run of the sample prompt. */
export const BY_MOUSE = {
  async 'the answer reads as a chat, and unfolds its template'(bench) {
    await answers(bench, /^You Who wrote the novel Middlemarch\? Answer The novel .*Brothers Grimm/);
    await bench.lens('Show template').click();
    await answers(bench, /<\|im_start\|>user/);
    await bench.lens('Hide template').click();
    await answers(bench, /^You Who/);
  },

  async 'the hover is three lines and three links, and lights the token in the panel'(bench, panel) {
    const lines = (await bench.hover('British')).split('\n').filter((line) => line.trim());
    assert.equal(lines.length, 4, lines.join('\n'));
    assert.match(lines[0], /risk \d+%.*CHARM \d/);
    assert.match(lines[2], /British [\d.]+% · novel/);
    assert.match(lines[3], /Why\?.*Try another word.*Details/);
    assert.equal(await panel.locator('.token.hovered').innerText(), 'British');
  },

  async '"Why?" explains the token'(bench, panel) {
    await bench.hoverLink('Why?').click();
    await shows(panel, 'Why “British” and not “novel”?');
    await shows(panel, 'The words that it rests on');
  },

  async 'an alternative starts a branch, and the first answer is a click away'(bench, panel) {
    await bench.hover('British');
    await bench.hoverLink('fantasy').click();
    await answers(bench, /is a classic fantasy/);
    await shows(panel, 'With your word: another answer');
    await bench.lens('Branch 2 of 2').click();
    await bench.row('Branch 1').click();
    await answers(bench, /is a classic British/);
  },

  async 'an edited prompt is compared with the last run'(bench, panel) {
    await bench
      .editor('untitled')
      .getByText('Middlemarch')
      .dblclick({ position: { x: 200, y: 8 } });
    await bench.page.keyboard.insertText('Emma');
    await bench.lens('Run (').click();
    await shows(panel, 'Since the last run: another answer');
    await bench.lens('What changed?').click();
    for (const part of ['in the risk', 'in each head']) await shows(panel, `What changed ${part}`);
    const changed = await panel.locator('.sides').first().locator('del, ins').allInnerTexts();
    assert.deepEqual(
      changed.map((text) => text.trim()),
      ['Middlemarch', 'Emma'],
    );
    await bench.closeAll();
  },
};

async function press(bench, ...keys) {
  for (const key of keys) await bench.page.keyboard.press(key, { delay: 50 });
}

/** Types into the open list until `label` is its active row, and accepts that. */
async function choose(bench, typed, label) {
  await bench.input.waitFor();
  await bench.page.keyboard.type(typed);
  await bench.page.locator('.quick-input-list .monaco-list-row.focused', { hasText: label }).waitFor();
  await press(bench, 'Enter');
}

async function toAnswer(bench) {
  await press(bench, 'Control+2');
  await bench.page.locator('.monaco-editor.focused[data-uri^="headlight:"]').waitFor();
}

export const BY_KEYBOARD = {
  async 'a prompt file runs'(bench, workspace) {
    writeFileSync(join(workspace, 'art.headlight'), '---\nmaxNewTokens: 22\n---\nWho painted the Night Watch?');
    await press(bench, 'Control+P');
    await choose(bench, 'art.head', 'art.headlight');
    await bench.lens('Run (').waitFor();
    await press(bench, 'Control+Enter');
    await shows(await bench.panel(), 'This answer, word by word');
  },

  async 'F8 reaches a word to distrust, with its hover and its "Why?"'(bench) {
    await toAnswer(bench);
    await press(bench, 'F8');
    await bench.page.locator('.marker-widget', { hasText: 'Headlight' }).waitFor();
    await press(bench, 'Escape', 'Control+K', 'Control+I');
    await bench.hoverLink('Try another word').waitFor();
    await press(bench, 'Escape', 'Enter');
    await choose(bench, 'Why?', /^Why\?/);
    await shows(await bench.panel(), 'The words that it rests on');
  },

  async "words of one's own start a branch"(bench) {
    await press(bench, 'Enter');
    await choose(bench, 'Rembrandt', 'Go on from the words');
    await shows(await bench.panel(), 'With your word');
    await answers(bench, /Rembrandt/);
    await press(bench, 'Alt+[');
    await answers(bench, /^(?!.*Rembrandt)/);
    await press(bench, 'Alt+]');
    await answers(bench, /Rembrandt/);
  },

  async 'the prompt is edited, saved, run and compared'(bench, workspace) {
    await press(bench, 'Control+Enter');
    await bench.page.locator('.monaco-editor.focused[data-uri$="art.headlight"]').waitFor();
    await press(bench, 'Control+End');
    await bench.page.keyboard.type(' Be brief.');
    await press(bench, 'Control+S', 'Control+Enter');
    const panel = await bench.panel();
    await shows(panel, 'Since the last run');
    assert.match(readFileSync(join(workspace, 'art.headlight'), 'utf8'), /Watch\? Be brief\.$/);
    await press(bench, 'Control+3');
    await eventually('the tabs to have the keyboard', async () => {
      await press(bench, 'Tab');
      return panel.locator('[role=tab]:focus').count();
    });
    await press(bench, 'End');
    await shows(panel, 'What changed in each head');
    assert.equal((await panel.locator('ins').first().innerText()).trim(), 'Be brief.');
  },
};
