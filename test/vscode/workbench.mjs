// Drives the workbench as a person would.

import { setTimeout as sleep } from 'node:timers/promises';
import { launchBrowser } from '../support/browser.mjs';

/** Tries until `attempt` returns something truthy. */
export async function eventually(what, attempt, seconds = 60) {
  const deadline = Date.now() + 1000 * seconds;
  for (let failure; ; await sleep(200)) {
    const result = await Promise.resolve()
      .then(attempt)
      .catch((error) => void (failure = error));
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${what}.`, { cause: failure });
  }
}

export class Workbench {
  static async open(url, options = {}) {
    const browser = await launchBrowser();
    const page = await browser.newPage({ viewport: { width: 1500, height: 950 }, ...options });
    page.setDefaultTimeout(90_000);
    await page.goto(url);
    await page.locator('.monaco-workbench .explorer-folders-view').waitFor({ state: 'attached', timeout: 120_000 });
    return new Workbench(browser, page);
  }

  constructor(browser, page) {
    Object.assign(this, {
      browser,
      page,
      input: page.locator('.quick-input-widget input:is([type=text], [type=password])'),
    });
  }

  row(label) {
    return this.page
      .locator('.quick-input-list .monaco-list-row')
      .filter({ has: this.page.locator('.label-name').getByText(label, { exact: true }) })
      .first();
  }

  /** Extensions load a few seconds after the workbench, so a missing row is looked for again. */
  pick(query, label) {
    return eventually(`"${label}" in the palette`, async () => {
      if (await this.input.isVisible()) await this.page.keyboard.press('Escape');
      await this.page.locator('.command-center-center').click();
      await this.input.fill(query);
      await this.row(label).click({ timeout: 4000 });
      return true;
    });
  }

  command(title) {
    return this.pick(`>${title}`, title);
  }

  async openFile(name) {
    await this.pick(name, name);
    await this.page.locator('.tab.active', { hasText: name }).first().waitFor();
  }

  /** Answers the input box or file dialog that shows `text`. */
  async type(text, answer) {
    await this.page.locator('.quick-input-widget', { hasText: text }).waitFor();
    await eventually('the input box', async () => {
      await this.input.fill(answer);
      await sleep(400);
      return (await this.input.inputValue()) === answer;
    });
    await this.page.keyboard.press('Enter');
  }

  async toast(text) {
    await this.page
      .locator('.notification-toast .notification-list-item-message', { hasText: text })
      .first()
      .waitFor({ timeout: 90_000 });
  }

  /** The editor that shows a run, or another scheme's document. */
  editor(scheme = 'headlight') {
    return this.page.locator(`.editor-group-container .monaco-editor[data-uri^="${scheme}:"] .view-lines`).first();
  }

  async answer() {
    return (await this.editor().innerText()).replace(/\s+/g, ' ');
  }

  lens(text) {
    return this.page.locator('.codelens-decoration a', { hasText: text }).first();
  }

  hoverLink(text) {
    return this.page.locator('.monaco-hover:not(.hidden) a', { hasText: text }).first();
  }

  /** Puts the mouse on the first occurrence of a word in the run's editor, and returns the hover's text. */
  hover(word) {
    return eventually(`a hover on "${word}"`, async () => {
      const point = await this.editor().evaluate((lines, wanted) => {
        const walker = lines.ownerDocument.createTreeWalker(lines, 4);
        const boxes = [];
        while (walker.nextNode()) {
          const at = walker.currentNode.data.indexOf(wanted);
          if (at < 0) continue;
          const range = lines.ownerDocument.createRange();
          range.setStart(walker.currentNode, at);
          range.setEnd(walker.currentNode, at + 1);
          boxes.push(range.getBoundingClientRect());
        }
        const { x, y, width, height } = boxes.sort((a, b) => a.y - b.y || a.x - b.x)[0];
        return [x + width / 2, y + height / 2];
      }, word);
      await this.page.mouse.move(5, 500);
      await this.page.mouse.move(...point, { steps: 3 });
      return this.page
        .locator('.monaco-resizable-hover .monaco-hover:not(.hidden)', { hasText: 'Details' })
        .first()
        .innerText({ timeout: 5000 });
    });
  }

  /** Without saving. */
  async closeAll() {
    await this.command('View: Close All Editors');
    const discard = this.page.getByRole('button', { name: "Don't Save" });
    await eventually('the editors to close', async () => {
      if (await discard.isVisible()) await discard.click({ timeout: 4000 });
      return (await this.page.locator('.tabs-container .tab').count()) === 0;
    });
  }

  /** The visible webview that has such an element. A webview lies two frames deep. */
  frameWith(selector) {
    const find = async () => {
      for (const frame of this.page.frames().filter((candidate) => candidate.parentFrame()?.parentFrame())) {
        const isReady = (await (await frame.frameElement()).getAttribute('id')) !== 'pending-frame';
        const isVisible = await (await frame.parentFrame().frameElement()).isVisible();
        if (isReady && isVisible && (await frame.locator(selector).count()) > 0) return frame;
      }
      return undefined;
    };
    return eventually(`a webview with ${selector}`, find, 120);
  }

  panel() {
    return this.frameWith('body:not(.framed) .page > *');
  }
}
