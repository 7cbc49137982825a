// A GIF from stills of the workbench, each with a caption and the pointer. Needs ffmpeg.

import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Runs in the page. A screenshot has no pointer, so a ring follows it. */
function drawOverlay(caption) {
  const { document } = globalThis;
  const part = (id, style) => {
    const node =
      document.getElementById(id) ?? document.body.appendChild(Object.assign(document.createElement('div'), { id }));
    node.style.cssText ||= `position: fixed; z-index: 99999; pointer-events: none; ${style}`;
    return node;
  };
  const ring = part(
    'ring',
    'left: -50px; width: 26px; height: 26px; margin: -15px; border: 2px solid #ffd866; border-radius: 50%',
  );
  document.onmousemove = ({ x, y }) => Object.assign(ring.style, { left: `${x}px`, top: `${y}px` });
  part(
    'caption',
    'left: 76px; bottom: 44px; padding: 8px 20px; border-radius: 24px; background: #ffd866; color: #1f1f1f; font: 600 22px sans-serif',
  ).textContent = caption;
}

export class Animation {
  folder = mkdtempSync(join(tmpdir(), 'headlight-frames-'));
  frames = [];

  constructor(page) {
    this.page = page;
  }

  caption(text) {
    return this.page.evaluate(drawOverlay, text);
  }

  async hold(seconds) {
    const path = join(this.folder, `${this.frames.length}.png`);
    await this.page.screenshot({ path });
    this.frames.push(`file '${path}'\nduration ${seconds}\n`);
  }

  async save(path) {
    await this.page.evaluate(() =>
      ['ring', 'caption'].forEach((id) => globalThis.document.getElementById(id).remove()),
    );
    const list = join(this.folder, 'list.txt');
    writeFileSync(list, [...this.frames, this.frames.at(-1)].join(''));
    const filter = 'split[a][b];[a]palettegen[palette];[b][palette]paletteuse=dither=none:diff_mode=rectangle';
    execFileSync('ffmpeg', [
      '-v',
      'error',
      '-y',
      '-f',
      'concat',
      '-safe',
      '0',
      '-i',
      list,
      '-vf',
      filter,
      '-fps_mode',
      'vfr',
      path,
    ]);
    rmSync(this.folder, { recursive: true });
  }
}
