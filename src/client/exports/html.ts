// Pages that work offline and can load or send nothing.

import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packagePath } from '../../platform/paths';
import type { Results } from '../../presentation/results';
import type { Report } from '../../protocol/report';
import { pageShell } from '../page-shell';

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** With line feeds alone, since a browser hashes a style after it has changed CRLF to them. */
export function readStyle(name: string): string {
  return readFileSync(packagePath('media', name), 'utf8').replaceAll('\r\n', '\n');
}

/** How a content security policy names an inline style or script. */
export function sourceHash(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
}

/** The panel's own bundle, with the data inside the page. */
export function standalonePage(title: string, data: Report | Results): string {
  const script = readFileSync(packagePath('dist', 'webview.js'), 'utf8');
  const style = readStyle('panel.css');
  return pageShell({
    styleSource: sourceHash(style),
    scriptSource: sourceHash(script),
    head: `<title>${escapeHtml(title)}</title>\n<style>${style}</style>`,
    body: `<body class="standalone">
<script type="application/json" id="data">${JSON.stringify(data).replaceAll('<', '\\u003c')}</script>
<script>${script}</script>
</body>`,
  });
}
