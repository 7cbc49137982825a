// The exported page, which is the panel's own bundle, in a real browser.

import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { EngineClient } from '../../src/client/engine-client';
import { exportReport } from '../../src/client/exports/report';
import { exportResults } from '../../src/client/exports/results';
import { readLabFile } from '../../src/client/report-file';
import { withSection } from '../../src/client/sections';
import { BROWSER, launchBrowser } from '../support/browser.mjs';
import { LAB_SOFTMAX, lacks, scratchFile, scratchFolder, SMOLLM2, tiny } from '../support/files';
import { reference } from '../support/parity';
import { writeHybridTrace } from '../support/traces';
import { openView } from '../support/views.mjs';

const VIEWS = ['Overview', 'Risk', 'Attention', 'Sinks', 'Activations', 'Spectrum'];
const SECTION_VIEWS = ['Uncertainty', 'Grounding', 'Mechanisms', 'Compare'];
const MARKUP = '<img src=x onerror=alert(1)></script>';

describe.skipIf(lacks(BROWSER ?? 'Chromium'))('the exported page', () => {
  const engine = new EngineClient('auto');
  let browser, page, faults, analysis, path;

  async function exported(given) {
    const file = join(scratchFolder(), 'report.html');
    await exportReport(engine, given, file);
    return file;
  }

  async function open(file, view, options = {}) {
    page = await browser.newPage({ viewport: { width: 1100, height: 1400 }, ...options });
    faults = [];
    page.on('pageerror', (error) => faults.push(error.stack));
    page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
    page.on('request', (request) => /^(file|data|blob):/.test(request.url()) || faults.push(request.url()));
    await page.goto(pathToFileURL(file).href);
    if (view) await show(view);
  }

  async function show(view) {
    await openView(page, view.toLowerCase());
    await expect.poll(() => page.locator('.plot:empty').count(), { timeout: 20_000 }).toBe(0);
  }

  const card = (text) => page.locator('section', { hasText: text }).first();
  const tooltip = () => page.getByRole('status').innerText();

  beforeAll(async () => {
    browser = await launchBrowser();
    analysis = await engine.call('analyze', {
      model: tiny('gemma3'),
      prompt: `${MARKUP} 🌊`,
      response: 'The keeper did.',
    });
    analysis.report.model.name = MARKUP;
    path = await exported(analysis);
  });

  afterEach(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });

  afterAll(() => Promise.all([browser.close(), engine.close()]));

  it.each([
    ['light', 1100],
    ['dark', 340],
  ])('draws every view, %s at %i pixels, with text as text and nothing overflowing', async (colorScheme, width) => {
    await open(path, undefined, { colorScheme, viewport: { width, height: 900 } });
    for (const view of VIEWS) {
      await show(view);
      expect(await page.locator('.plot > svg[aria-label]').count(), view).toBeGreaterThan(0);
      expect(await page.locator('.plot .warning, img').count(), view).toBe(0);
      expect(await page.locator('main').innerHTML(), view).not.toMatch(/[^\w+/](NaN|undefined|Infinity)[^\w+/]/);
      expect(await page.evaluate('document.documentElement.scrollWidth'), view).toBeLessThanOrEqual(width);
    }
    expect(await page.locator('h1').innerText()).toBe(MARKUP);
    expect(await page.locator('.token', { hasText: '🌊' }).count()).toBe(1);
  });

  it('draws the sections of "Why?" without the model, narrow and with text as text', async () => {
    const prompt = `${MARKUP}. She saw it. It was a`;
    let run = await engine.call('analyze', { model: tiny('llama'), prompt, raw: true, maxNewTokens: 3 });
    const against = prompt.replace(/a$/, 'b');
    const sections = {
      explanation: {},
      patching: { against },
      pairs: { path: scratchFile('pairs.jsonl', JSON.stringify({ prompt, against })) },
      ablation: { sites: [{ kind: 'head', layer: 0, head: 1 }], against },
      steering: { positive: [MARKUP], negative: ['no ship'], maxNewTokens: 3 },
    };
    for (const [name, options] of Object.entries(sections)) run = await withSection(engine, run, name, options);
    await open(await exported(run), undefined, { viewport: { width: 340, height: 900 } });
    const titles = {
      why: 'The sentences that it needs',
      patching: 'Patched heads, mean over pairs',
      ablation: 'Without head 0.1',
      steering: 'Random direction',
    };
    for (const [view, title] of Object.entries(titles)) {
      await show(view);
      expect(await page.locator('h2').allInnerTexts()).toContain(title);
      expect(await page.locator('.plot .warning, img, textarea, .primary').count(), view).toBe(0);
      expect(await page.locator('main').innerHTML(), view).not.toMatch(/[^\w+/](NaN|undefined|Infinity)[^\w+/]/);
      expect(await page.evaluate('document.documentElement.scrollWidth'), view).toBeLessThanOrEqual(340);
    }
  });

  it('draws a hybrid model, and shows a real head when a layer without attention is pinned', async () => {
    const trace = join(scratchFolder(), 'hybrid.safetensors');
    await writeHybridTrace(trace);
    await open(await exported(await engine.call('openTrace', { path: trace })));
    for (const view of VIEWS) {
      await show(view);
      expect(await page.locator('.plot .warning').count(), view).toBe(0);
      expect(await page.locator('main').innerHTML(), view).not.toMatch(/[^\w+/](NaN|undefined|Infinity)[^\w+/]/);
    }
    await show('Sinks');
    await card('Sink score through depth').locator('svg').focus();
    for (const key of ['ArrowLeft', 'ArrowLeft', 'ArrowLeft', 'Enter']) await page.keyboard.press(key);
    await show('Spectrum');
    expect(await page.locator('main').innerText()).toContain('Eigenvalues of layer 1, head');
    await show('Attention');
    expect(await page.locator('main').innerText()).toContain('2 of 4 layers mix tokens without attention');
  });

  it('leads from a finding to its evidence, and keeps one selection across views', async () => {
    await open(path, 'Overview');
    await page.getByRole('button', { name: /^(a|no) massive activation/ }).click();
    expect(await page.locator('.views [aria-current=true]').innerText()).toBe('Massive activations');
    await show('Sinks');
    await page.locator('#token-7').click();
    await page.locator('#token-9').hover();
    expect(await tooltip()).toMatch(/Token 9.*Predicted by row 8/s);
    expect(await card('Sink score by token').locator('.mark').count()).toBe(2);
    await show('Token');
    expect(await card('Predicted by row 6').locator('h2').innerText()).toMatch(/^Token 7/);
  });

  it("opens a head from the keyboard, and reads the engine's weights off the zoomed map", async () => {
    await open(path, 'Sinks');
    await card('Sink score of every head').locator('svg').focus();
    for (const key of [...Array(6).fill('ArrowLeft'), 'ArrowRight', 'ArrowDown']) await page.keyboard.press(key);
    expect(await tooltip()).toMatch(/Layer 1, head 1.*cannot see token 0/s);
    await page.keyboard.press('Enter');
    const map = card('Row i shows');
    await expect.poll(() => map.locator('h2').innerText()).toBe('Layer 1, head 1');
    await page.locator('#token-20').click();
    await map.getByRole('button', { name: 'Zoom in' }).click({ clickCount: 2 });
    await map.locator('.target').hover({ position: { x: 20, y: 300 } });
    const [, row, key, weight] = /^(\d+) .* looks at (\d+) .*About (\S+)/s.exec(await tooltip()).map(Number);
    const tile = await engine.call('tile', {
      source: analysis.source,
      layer: 1,
      head: 1,
      row,
      column: key,
      rows: 1,
      columns: 1,
      step: 1,
      hideSink: false,
    });
    expect(key).toBeGreaterThan(5);
    expect(Math.abs(weight - tile[0])).toBeLessThan(0.01);
  });

  it('sorts heads by a measure', async () => {
    await open(path, 'Attention');
    await page.getByLabel('Sort by').selectOption('entropy');
    const entropies = analysis.report.attention.entropy.flat();
    const widest = entropies.indexOf(Math.max(...entropies));
    await card('All heads')
      .locator('.target')
      .hover({ position: { x: 5, y: 5 } });
    expect(await tooltip()).toContain(`Layer ${widest >> 1}, head ${widest & 1}`);
  });

  it('jumps from an eigenvalue to its token, and thins the graph with the slider', async () => {
    await open(path, 'Spectrum');
    const [layer, head] = (await card('Eigenvalues of').locator('h2').innerText()).match(/\d+/g);
    await card('Eigenvalues of')
      .locator('.target')
      .click({ position: { x: 50, y: 5 } });
    expect(await page.locator('.token.pinned').getAttribute('id')).toBe(
      `token-${analysis.report.spectrum.tokens[layer][head][0]}`,
    );
    await show('Risk');
    const edges = async (threshold) => {
      await page.getByRole('slider').fill(threshold);
      return Number(/(\d+) edge/.exec(await card('Attention graph').locator('h2').innerText())[1]);
    };
    expect(await edges('0.05')).toBeGreaterThan(await edges('0.9'));
  });

  it('saves a figure as SVG with its title, legend and selection, and as PNG', async () => {
    await open(path, 'Activations');
    const save = async (format) => {
      const [download] = await Promise.all([
        page.waitForEvent('download'),
        card('Magnitudes by token').getByRole('button', { name: format }).click(),
      ]);
      return readFileSync(await download.path());
    };
    const svg = (await save('SVG')).toString();
    for (const part of ['Magnitudes by token and layer', 'Largest magnitude', 'mark pinned', '&lt;'])
      expect(svg).toContain(part);
    expect(svg).not.toMatch(/var\(|color\(|<img/);
    expect((await save('PNG')).readUInt32BE(16)).toBeGreaterThan(2000);
  });

  it('copes with a single token and no answer', async () => {
    await open(
      await exported(await engine.call('analyze', { model: tiny('llama'), prompt: '~', raw: true, maxNewTokens: 0 })),
    );
    for (const view of VIEWS) await show(view);
    await page.getByRole('button', { name: '1 warning' }).click();
    expect(await page.locator('.warning').allInnerTexts()).toEqual([expect.stringContaining('too short')]);
  });

  it.skipIf(lacks(SMOLLM2))(
    'is under 10 MB for 512 tokens of the default model, and says which maps it carries',
    async () => {
      const { pieces } = await engine.call('tokenize', {
        model: SMOLLM2,
        text: reference('gemma3-270m').text,
        special: false,
      });
      const long = await engine.call('analyze', {
        model: SMOLLM2,
        raw: true,
        prompt: pieces.slice(0, 448).join(''),
        response: pieces.slice(448, 512).join(''),
      });
      const file = await exported(long);
      expect(long.report.tokens).toHaveLength(512);
      expect(statSync(file).size).toBeLessThan(10e6);
      await open(file);
      for (const view of [...VIEWS, 'Attention']) await show(view);
      expect(await card('All heads').innerText()).toMatch(/carries the whole maps of \d\d of 270 heads/);
    },
  );

  describe('with every section', () => {
    let whole;

    beforeAll(async () => {
      const encoder = tiny('bert-nli');
      const context = `${MARKUP}. The ferry was late. The keeper lit the lamp.`;
      let run = await engine.call('analyze', {
        model: tiny('llama'),
        prompt: `${context} Who lit it?`,
        response: 'The keeper did. It was late.',
      });
      const sections = {
        swaps: { names: ['softpick', 'sparsemax'] },
        meanings: { encoder, maxNewTokens: 4 },
        guard: { encoder, maxNewTokens: 6 },
        fragility: { encoder, context },
        evidence: { encoder, context },
        comparison: { bits: 3 },
      };
      for (const [section, options] of Object.entries(sections)) run = await withSection(engine, run, section, options);
      run.report.meanings.meanings[0].text = run.report.comparison.models[1].name = MARKUP;
      run.report.guard.sentences.push({ text: MARKUP, verdict: 'rejected', reasons: [MARKUP] });
      whole = await exported(run);
    });

    it.each([1100, 340])('draws them at %i pixels, with text as text and nothing overflowing', async (width) => {
      await open(whole, undefined, { viewport: { width, height: 900 } });
      for (const view of SECTION_VIEWS) {
        await show(view);
        expect(await page.locator('.plot .warning, img').count(), view).toBe(0);
        expect(await page.locator('main').innerHTML(), view).not.toMatch(/[^\w+/](NaN|undefined|Infinity)[^\w+/]/);
        expect(await page.locator('main').innerText(), view).toContain(
          view === 'Mechanisms' ? 'Sparsemax' : '<img src=x',
        );
        expect(await page.evaluate('document.documentElement.scrollWidth'), view).toBeLessThanOrEqual(width);
      }
    });

    it('strikes out a rejected sentence, and shows the passages of the chosen one', async () => {
      await open(whole, 'Uncertainty');
      expect(await page.locator('del').last().innerText()).toBe(MARKUP);
      await show('Grounding');
      await page.getByRole('button', { name: 'The keeper did.' }).click();
      const first = await page.locator('.meaning').allInnerTexts();
      await page.getByRole('button', { name: 'It was late.' }).click();
      await expect.poll(() => page.locator('.meaning').allInnerTexts()).not.toEqual(first);
    });
  });

  it('shows the seven shipped models side by side', async () => {
    const file = join(scratchFolder(), 'lab.html');
    await exportResults(readLabFile(join(LAB_SOFTMAX, '..', 'lab.json')), file);
    await open(file);
    await expect.poll(() => page.locator('.plot:empty').count(), { timeout: 20_000 }).toBe(0);
    expect(await card('All models on one text').locator('text.title').count()).toBe(7);
    expect(await page.locator('main').innerHTML()).not.toMatch(/[^\w+/](NaN|undefined|Infinity)[^\w+/]/);
  });

  it('plots an evaluation', async () => {
    const rows = [0, 1, 2, 3].map((i) => JSON.stringify({ prompt: `Why ${i}?`, response: 'So it Was.', label: i % 2 }));
    const evaluation = await engine.call('evaluateDetector', {
      model: tiny('llama'),
      data: [scratchFile('rows.jsonl', rows.join('\n'))],
      cache: scratchFolder(),
    });
    const file = join(scratchFolder(), 'evaluation.html');
    await exportResults(evaluation, file);
    await open(file);
    await card('ROC by answer').locator('svg').waitFor();
    expect(await page.locator('tbody tr').count()).toBe(7);
    expect(await page.locator('tbody').innerText()).toMatch(/portable/i);
  });
});
