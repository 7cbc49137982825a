// Takes the screenshots of the docs in real VS Code, on the default model. With a folder as its argument, it takes every
// view in every theme into that folder instead.

import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { startCodeServer } from '../test/vscode/code-server.mjs';
import { Workbench } from '../test/vscode/workbench.mjs';

const [everything] = process.argv.slice(2);
const THEMES = { dark: 'Dark Modern', light: 'Light Modern', contrast: 'Dark High Contrast' };
const VIEWS = [
  'Overview',
  'Risk',
  'Attention',
  'Sinks',
  'Activations',
  'Spectrum',
  'Uncertainty',
  'Mechanisms',
  'Compare',
];
const PASSAGE_QUESTION =
  'The Skerry light was built in 1862. Its last keeper, Odalys Brannigan, left in 1974. A ferry calls on Mondays. ' +
  'The lamp now runs on solar power. Who was the last keeper, and what powers the lamp?';
const folder = everything ?? 'media/screenshots';
const settings = {
  'headlight.maxNewTokens': 34,
  'workbench.colorTheme': 'Default Dark Modern',
  'breadcrumbs.enabled': false,
  'editor.hover.above': false,
};

mkdirSync(folder, { recursive: true });
const server = await startCodeServer({ vsix: resolve('headlight.vsix'), settings });
const bench = await Workbench.open(server.url, { viewport: { width: 1440, height: 900 } });
const { page } = bench;
let panel;

async function settle() {
  await page.mouse.move(5, 500);
  await page.waitForTimeout(2000);
}

async function analyse(prompt) {
  await bench.command('View: Close All Editors');
  await bench.command('Headlight: Analyze prompt');
  await bench.type('What should the model be asked?', prompt);
  panel = await bench.panel();
  await panel.locator('h2', { hasText: 'Logit lens: row' }).waitFor();
}

async function widenPanel() {
  await bench.editor().click();
  await bench.command('View: Close Editor');
  await settle();
  panel = await bench.panel();
}

async function open(view) {
  await panel.getByRole('tab', { name: view }).click();
  await settle();
}

async function useTheme(theme) {
  await bench.command('Preferences: Color Theme');
  await bench.row(THEMES[theme]).waitFor();
  await bench.type('', THEMES[theme]);
  await panel.locator(`body.vscode-${theme === 'contrast' ? 'high-contrast' : theme}`).waitFor();
}

const shoot = (name) => page.screenshot({ path: join(folder, `${name}.png`) });

/** Presses a section's button, and waits for the text that shows it done. */
async function add(view, button, done, choice) {
  await open(view);
  await panel.getByRole('button', { name: button }).click();
  if (choice) await bench.row(choice).click();
  await panel.getByText(done).first().waitFor({ timeout: 300_000 });
}

async function addUncertainty() {
  await add('Uncertainty', 'Sample answers', 'Sample again');
  await add('Uncertainty', 'Gauge the prompt', 'Gauge again');
  await add('Uncertainty', 'Write a guarded answer', 'Write again');
}

async function showSeven() {
  await bench.command('Headlight: Train attention models');
  await bench.row('See the seven that ship').click();
  await settle();
  panel = await bench.panel();
}

async function shootInEveryTheme(views) {
  for (const theme of Object.keys(THEMES)) {
    await useTheme(theme);
    for (const view of views) {
      await (view === 'Lab' ? settle() : open(view));
      await shoot(`${view.toLowerCase()}-${theme}`);
    }
  }
}

await bench.command('View: Close Primary Side Bar');
await analyse('Who wrote the novel Middlemarch?');
await settle();
await bench.hover('Brothers');
await page.waitForTimeout(500);
await shoot('analyze');

await widenPanel();
if (everything) {
  await page.setViewportSize({ width: 1300, height: 1500 });
  await addUncertainty();
  await add('Mechanisms', 'Run with each mechanism', 'Perplexity');
  await add('Compare', 'Compare with…', 'Compare with another…', 'This model at 4 bits');
  await shootInEveryTheme(VIEWS);
  await analyse(PASSAGE_QUESTION);
  await widenPanel();
  await add('Grounding', 'Find evidence', 'It leans on');
  await add('Grounding', 'Find fragile tokens', 'Blanked in the question');
  await shootInEveryTheme(['Grounding']);
  await showSeven();
  await page.setViewportSize({ width: 1300, height: 2500 });
  await shootInEveryTheme(['Lab']);
} else {
  await open('Risk');
  await shoot('risk');
  await addUncertainty();
  await settle();
  await shoot('uncertainty');
  await useTheme('light');
  await open('Activations');
  await shoot('activations');
  await useTheme('dark');
  await analyse('Go on: anchor, violet, kettle, moss, tango, pier; anchor, violet, kettle, moss, tango, pier; anchor,');
  await widenPanel();
  await open('Attention');
  await panel.getByLabel('Sort by').selectOption('induction');
  await settle();
  await panel.locator('.heads .target').click({ position: { x: 10, y: 10 } });
  await settle();
  await shoot('attention');
  await useTheme('light');
  await page.setViewportSize({ width: 1440, height: 1160 });
  await showSeven();
  await shoot('lab');
}
await bench.browser.close();
server.stop();
