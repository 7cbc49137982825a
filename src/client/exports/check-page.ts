// A check's rows as one offline page, with no script.

import type { CheckedRow, CheckSummary } from '../../protocol/check';
import { formatPercent, plural } from '../../protocol/format';
import { MARKED_RISK, VERDICT_LABELS } from '../../protocol/verdicts';
import { pageShell } from '../page-shell';
import { escapeHtml, readStyle, sourceHash } from './html';

const ROWS = '<!-- rows -->';
/** A longer prompt is folded, under its last words. */
const OPEN_PROMPT_LENGTH = 200;

/** What comes before the rows, and what comes after. */
export function checkPage(title: string, { model, scores, rows, failed, warnings }: CheckSummary): [string, string] {
  const style = readStyle('check.css');
  const counts = `${plural(rows - failed, 'answer')} read by ${model}, riskiest first${failed > 0 ? `; ${failed} not scored, at the end` : ''}.`;
  const notes = warnings.map((warning) => `<li>${escapeHtml(warning)}</li>`).join('');
  const page = pageShell({
    styleSource: sourceHash(style),
    scriptSource: "'none'",
    head: `<title>${escapeHtml(title)}</title>\n<style>${style}</style>`,
    body: `<body><main>
<h1>${escapeHtml(title)}</h1>
<p class="muted">${escapeHtml(`${counts} ${scores}`)}</p>
${notes && `<details class="muted"><summary>${plural(warnings.length, 'warning')}</summary><ul>${notes}</ul></details>`}
${ROWS}</main></body>`,
  });
  return page.split(ROWS) as [string, string];
}

export function rowHtml({ row, id, verdict, risk, reason, spans, prompt, response, error }: CheckedRow): string {
  const characters = [...response];
  const between = (start: number, end?: number): string => escapeHtml(characters.slice(start, end).join(''));
  const marked = spans.map((span, at) => {
    const hint = escapeHtml(`${formatPercent(span.risk)}. ${span.reason ?? ''}`);
    return `${between(spans[at - 1]?.end ?? 0, span.start)}<mark title="${hint}">${between(span.start, span.end)}</mark>`;
  });
  const question =
    prompt.length <= OPEN_PROMPT_LENGTH
      ? `<p class="muted text">${escapeHtml(prompt.replace(/\n+/g, '\n'))}</p>`
      : `<details class="muted"><summary>…${escapeHtml([...prompt].slice(-OPEN_PROMPT_LENGTH / 2).join(''))}</summary><p class="text">${escapeHtml(prompt)}</p></details>`;
  const heading = error ? 'Not scored' : verdict ? VERDICT_LABELS[verdict] : '';
  const place = id === String(row) || id === '' ? `row ${row}` : `${id} · row ${row}`;
  return `<article>
<div class="risk${risk !== null && risk >= MARKED_RISK ? ' high' : ''}">${risk === null ? '–' : formatPercent(risk)}</div>
<div><h2>${heading} <span class="muted">${escapeHtml(place)}</span></h2>
${question}<p class="text">${marked.join('')}${between(spans.at(-1)?.end ?? 0)}</p>
<p class="muted">${escapeHtml(error ?? (spans.length > 0 ? reason : ''))}</p></div>
</article>
`;
}
