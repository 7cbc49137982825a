// Frame times while panning and hovering a 4,000-token map in real VS Code. Run `npm run package` first.

import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { startCodeServer } from '../test/vscode/code-server.mjs';
import { Workbench } from '../test/vscode/workbench.mjs';

const server = await startCodeServer({ vsix: resolve('headlight.vsix'), settings: { 'headlight.maxNewTokens': 8 } });
const lines = Array.from(
  { length: 236 },
  (_, day) => `On day ${day + 100} the keeper counted ${(day * 37) % 90} ships and lit the lamp.`,
);
writeFileSync(join(server.workspace, 'long.txt'), lines.join(' '));
const bench = await Workbench.open(server.url);
const { mouse, keyboard } = bench.page;
await bench.openFile('long.txt');
await bench.editor().click();
await keyboard.press('Control+A');
await bench.command('Headlight: Analyze prompt');
const panel = await bench.panel();
await panel.getByRole('tab', { name: 'Attention' }).click();
const map = panel.locator('section', { hasText: 'Row i shows' });
await map.locator('.target').scrollIntoViewIfNeeded();
console.log(`${await panel.locator('.token').count()} tokens`);

async function measure(name, locator, act) {
  const { x, y, width, height } = await locator.boundingBox();
  await bench.page.waitForTimeout(1500);
  await panel.evaluate(
    'window.frameTimes = []; (function tick(now) { window.frame = requestAnimationFrame(tick); if (now) frameTimes.push(now); })()',
  );
  await act((step) => [x + width * (0.3 + 0.2 * Math.sin(step / 9)), y + height * (0.6 + 0.2 * Math.cos(step / 13))]);
  const times = await panel.evaluate('cancelAnimationFrame(frame), frameTimes');
  const gaps = times
    .slice(1)
    .map((time, index) => time - times[index])
    .sort((a, b) => a - b);
  const at = (share) => gaps[Math.floor(share * (gaps.length - 1))].toFixed(0);
  console.log(`${name}: median frame ${at(0.5)} ms, 95th percentile ${at(0.95)} ms, over ${gaps.length} frames`);
}

async function sweep(place) {
  for (let step = 0; step < 150; step++) await mouse.move(...place(step));
}

await measure('Hovering the map', map.locator('.target'), sweep);
for (let zooms = 0; zooms < 3; zooms++) await map.getByRole('button', { name: 'Zoom in' }).dispatchEvent('click');
await measure('Panning the map', map.locator('.target'), async (place) => {
  await mouse.move(...place(0));
  await mouse.down();
  await sweep(place);
  await mouse.up();
});
await measure('Hovering the text', panel.locator('.strip'), sweep);
await bench.page.screenshot({ path: 'out/panel-bench.png' });
await bench.browser.close();
server.stop();
