// Takes the animation and the screenshots of the docs in real VS Code, on the default model. With a folder as its
// argument, it takes every view in every theme, narrow and wide, into that folder instead.

import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { openView, TABS } from '../test/support/views.mjs';
import { startCodeServer } from '../test/vscode/code-server.mjs';
import { Workbench } from '../test/vscode/workbench.mjs';
import { Animation } from './animation.mjs';

const [everything] = process.argv.slice(2);
const THEMES = { dark: 'Dark Modern', light: 'Light Modern', 'high-contrast': 'Dark High Contrast' };
const WIDTHS = { narrow: 480, wide: 1300 };
const QUESTION = 'Who wrote the novel Middlemarch?';
const PASSAGE =
  'The Skerry light was built in 1862. Its last keeper, Odalys Brannigan, left in 1974. A ferry calls on Mondays.';
const LIST = 'Go on: anchor, violet, kettle, moss, tango, pier; anchor, violet, kettle, moss, tango, pier; anchor,';
const folder = everything ?? 'docs/screenshots';
const settings = {
  'workbench.colorTheme': THEMES.dark,
  'breadcrumbs.enabled': false,
  'editor.cursorBlinking': 'solid',
};

mkdirSync(folder, { recursive: true });
const server = await startCodeServer({ vsix: resolve('headlight.vsix'), settings });
const promptFile = (text) => `---\nmodel: SmolLM2-135M-Instruct\nmaxNewTokens: 34\n---\n[user]\n${text}`;
for (const [name, text] of Object.entries({ novel: '', list: LIST, keeper: `${PASSAGE} Who was the last keeper?` }))
  writeFileSync(join(server.workspace, `${name}.headlight`), promptFile(text));
const bench = await Workbench.open(server.url, { viewport: { width: 1280, height: 800 } });
const { page } = bench;
let panel;

const shown = (text) => panel.getByText(text).first().waitFor({ timeout: 300_000 });
const shoot = (name) => page.screenshot({ path: join(folder, `${name}.png`) });

async function settle() {
  await panel.locator('.plot:empty').first().waitFor({ state: 'detached' });
  await page.waitForTimeout(1000);
}

async function open(view) {
  await openView(panel, view);
  await page.mouse.move(5, 500);
  await settle();
}

async function openPrompt(name) {
  await bench.closeAll();
  await bench.openFile(`${name}.headlight`);
  await bench.lens('Run (').waitFor();
  await page.keyboard.press('Control+End');
}

async function run(done = 'This answer, word by word') {
  await bench.lens('Run (').click();
  panel = await bench.panel();
  await shown(done);
  await bench.lens('Edit prompt').waitFor();
  await settle();
}

async function widenPanel() {
  await panel.locator('h1').click();
  await bench.command('View: Close Editors in Other Groups');
  await settle();
}

async function useTheme(theme) {
  await bench.command('Preferences: Color Theme');
  await page.getByPlaceholder('Select Color Theme').waitFor();
  await bench.type('', THEMES[theme]);
  await panel.locator(`body.vscode-${theme}`).waitFor();
  await settle();
}

/** Presses a section's button, and waits for the text that shows it done. */
async function add(view, button, done, choice) {
  await open(view);
  await panel.getByRole('button', { name: button }).click();
  if (choice) await bench.row(choice).click();
  await shown(done);
}

async function addUncertainty() {
  await add('uncertainty', 'Sample answers', 'Sample again');
  await add('uncertainty', 'Show me a different answer', 'steered away from the answer');
}

async function showSeven() {
  await open('mechanisms');
  await panel.getByRole('button', { name: 'See seven models' }).click();
  panel = await bench.frameWith('text.title:text("Multiscreen")');
  await settle();
}

async function filmLoop() {
  const film = new Animation(page);
  const click = async (target) => {
    await target.hover();
    await film.hold(0.7);
    await target.click();
  };
  await openPrompt('novel');
  await film.caption('1  Ask');
  for (const word of QUESTION.split(/(?= )/)) {
    await page.keyboard.insertText(word);
    await film.hold(0.25);
  }
  await page.keyboard.press('Control+S');
  await bench.lens('Run (').hover();
  await film.hold(0.8);
  await run();
  await film.caption('2  See what to distrust');
  await film.hold(1.8);
  await bench.hover('British');
  await settle();
  await film.hold(2.2);
  await film.caption('3  Ask why');
  await click(bench.hoverLink('Why?'));
  await shown('The words that it rests on');
  await panel.getByText('Leaving out sentences').waitFor({ state: 'hidden' });
  await page.mouse.move(520, 650);
  await settle();
  await film.hold(3.2);
  await film.caption('4  Change something');
  await open('overview');
  await bench.hover('British');
  await film.hold(1);
  await click(bench.hoverLink('novel'));
  await shown('With your word');
  await bench.lens('What changed?').waitFor();
  await settle();
  await film.hold(2.2);
  await film.caption('5  Compare');
  await click(bench.lens('What changed?'));
  await shown('What changed in the risk');
  await settle();
  await film.hold(1.6);
  await film.save(join(folder, 'loop.gif'));
}

async function shootDocs() {
  await filmLoop();
  await page.setViewportSize({ width: 1440, height: 900 });
  await bench.lens('Branch 2 of 2').click();
  await bench.row('Branch 1').click();
  await bench.lens('Branch 1 of 2').waitFor();
  await open('overview');
  await bench.hover('British');
  await settle();
  await shoot('analyze');
  await widenPanel();
  await open('risk');
  await shoot('risk');
  await addUncertainty();
  await open('uncertainty');
  await shoot('uncertainty');
  await useTheme('light');
  await open('activations');
  await shoot('activations');
  await useTheme('dark');
  await openPrompt('list');
  await run();
  await widenPanel();
  await open('attention');
  await panel.getByLabel('Sort by').selectOption('induction');
  await settle();
  await panel.locator('.heads .target').click({ position: { x: 10, y: 10 } });
  await open('attention');
  await shoot('attention');
  await useTheme('light');
  await page.setViewportSize({ width: 1440, height: 1160 });
  await showSeven();
  await shoot('lab');
}

async function inEveryLook(act) {
  for (const theme of Object.keys(THEMES)) {
    await useTheme(theme);
    for (const [size, width] of Object.entries(WIDTHS)) {
      await page.setViewportSize({ width, height: 1500 });
      await act(`${theme}-${size}`);
    }
  }
}

async function shootEverything() {
  await openPrompt('keeper');
  await run();
  await page.keyboard.insertText(' When did they leave?');
  await page.keyboard.press('Control+S');
  await run('Since the last run');
  for (const theme of Object.keys(THEMES)) {
    await useTheme(theme);
    for (const [size, width] of Object.entries({ narrow: 900, wide: 1600 })) {
      await page.setViewportSize({ width, height: 900 });
      await settle();
      await bench.hover('Brannigan');
      await shoot(`loop-${theme}-${size}`);
    }
  }
  await widenPanel();
  await addUncertainty();
  await add('grounding', 'Find evidence', 'Find again');
  await add('mechanisms', 'Run with each mechanism', 'Perplexity');
  await add('compare', 'Compare with…', 'Compare with another…', 'This model at 4 bits');
  await open('why');
  await shown('The words that it rests on');
  await inEveryLook(async (look) => {
    for (const view of Object.values(TABS).flat()) {
      await open(view);
      await shoot(`${view}-${look}`);
    }
  });
  await showSeven();
  await inEveryLook((look) => settle().then(() => shoot(`lab-${look}`)));
}

try {
  await bench.command('View: Close Primary Side Bar');
  await (everything ? shootEverything() : shootDocs());
} catch (error) {
  await page.screenshot({ path: 'out/screenshots-last.png' });
  throw error;
} finally {
  await bench.browser.close();
  server.stop();
}
