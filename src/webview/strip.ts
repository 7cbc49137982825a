// The text, token by token. Every view colours it by its own measure.

import { range } from 'd3';
import { formatRisk } from '../presentation/describe';
import { formatNumber, formatPercent, showControls } from '../protocol/format';
import type { Report } from '../protocol/report';
import { clusters, quoted } from '../protocol/tokens';
import { VERDICT_LABELS } from '../protocol/verdicts';
import { tokenName, type Tint } from './context';
import { button, element, hideTooltip, showTooltip, withAttributes } from './dom';
import type { Store } from './store';

/** The height of a line, as in the style sheet. */
const LINE = 21;

/** It outlasts a change of run. */
let isExpanded = false;

export class Strip {
  readonly node: HTMLElement;
  private readonly text = withAttributes(element('div.strip'), {
    tabindex: '0',
    role: 'listbox',
    'aria-label': 'Tokens. Arrow keys move the selection.',
  });
  private readonly legend = element('div.row.spread.grow');
  private readonly clusters;
  /** [token] The tokens of one character share a span. */
  private readonly spans: HTMLElement[] = [];
  private current: Tint | undefined;
  private lit: HTMLElement[] = [];

  constructor(
    private readonly report: Report,
    private readonly store: Store,
    signal: AbortSignal,
    /** Enter or a double click asks for the pinned token's details. */
    private readonly open: () => void,
  ) {
    this.clusters = clusters(report.tokens);
    const firstOfPrompt = report.tokens.findIndex(({ role }) => role === 'prompt');
    for (const { first, last, start, end } of this.clusters) {
      // The space before a word stays outside its tint.
      const [, space = '', body = ''] = /^( ?)(.+)$/s.exec(report.text.slice(start, end)) ?? [];
      const span = element(`span.token.${report.tokens[last]!.role}`, showControls(body) || '∅');
      const [{ role }, next] = [report.tokens[last]!, report.tokens[last + 1]?.role];
      this.text.append(
        space && element(`span.${role}`, space),
        withAttributes(span, { id: `token-${first}`, role: 'option', 'data-token': String(first) }),
      );
      for (let token = first; token <= last; token++) this.spans[token] = span;
      if (role !== 'response' && next === 'response' && report.run.template) this.text.append('\n');
      else if (role === 'template' && next === 'prompt' && first > firstOfPrompt)
        this.text.append(element('span.seam', ' · '));
    }
    this.node = element('div', this.text, element('div.row.spread.muted.legend', this.legend, this.expander()));
    this.listen();
    store.watch(signal, () => this.light());
    store.follow(
      signal,
      () => store.pinned.token,
      () => requestAnimationFrame(() => this.reveal(store.pinned.token)),
    );
  }

  /** Hides the template's tokens and any reasoning, unless there is nothing else. */
  fold(isFolded: boolean): void {
    this.text.classList.toggle('folded', isFolded && this.report.tokens.some(({ role }) => role !== 'template'));
    requestAnimationFrame(() => this.reveal(this.store.pinned.token));
  }

  tint(tint: Tint): void {
    this.current = tint;
    for (const { first, last } of this.clusters) {
      const positions = range(first, last + 1).flatMap((token) => tint.position(token) ?? []);
      this.spans[first]!.style.backgroundColor = positions.length > 0 ? tint.ramp(Math.max(...positions)) : '';
      this.spans[first]!.classList.toggle('deep', Math.max(...positions) > 0.3);
    }
    const ramp = element('span.ramp');
    ramp.style.background = `linear-gradient(to right, ${[0, 0.25, 0.5, 0.75, 1].map(tint.ramp).join()})`;
    this.legend.replaceChildren(
      withAttributes(element('span.grow', tint.caption), { title: tint.caption }),
      element('span.nowrap', tint.ends[0], ramp, tint.ends[1]),
    );
    this.light();
  }

  private expander(): HTMLElement {
    const apply = (): void => {
      this.text.classList.toggle('whole', isExpanded);
      node.textContent = isExpanded ? 'Less text' : 'More text';
    };
    const node = button('link.nowrap', () => {
      isExpanded = !isExpanded;
      apply();
    });
    apply();
    new ResizeObserver(
      () => (node.hidden = !isExpanded && this.text.scrollHeight <= this.text.clientHeight + 2),
    ).observe(this.text);
    return node;
  }

  private light(): void {
    for (const span of this.lit) span.classList.remove('pinned', 'hovered', 'related');
    const marks = {
      pinned: this.store.pinned.token,
      hovered: this.store.hovered.token,
      related: this.current?.related,
    };
    this.lit = Object.entries(marks).flatMap(([name, token]) => {
      const span = this.spans[token ?? -1];
      span?.classList.add(name);
      return span ?? [];
    });
    this.text.setAttribute('aria-activedescendant', this.spans[marks.pinned]?.id ?? '');
  }

  private reveal(token: number): void {
    const [{ text }, top] = [this, this.spans[token]?.offsetTop ?? 0];
    const lines = Math.max(1, Math.floor(text.clientHeight / LINE));
    if (top < text.scrollTop || top + LINE - 4 > text.scrollTop + text.clientHeight)
      text.scrollTop = LINE * (Math.floor(top / LINE) - Math.floor(lines / 2));
  }

  private describe(token: number): (string | false | undefined)[] {
    const { report } = this;
    const { logprob, entropy, risk, verdict } = report.tokens[token]!;
    return [
      tokenName(report, token),
      this.current?.describe?.(token),
      verdict && VERDICT_LABELS[verdict],
      risk !== null && `Risk ${formatRisk(risk, report.risk.trained)}${report.risk.trained ? '' : ' (training-free)'}`,
      logprob !== null && `Probability ${formatPercent(Math.exp(logprob))}, entropy ${formatNumber(entropy ?? 0)} nats`,
      token > 0 && `Predicted by row ${token - 1} ${quoted(report, token - 1)}`,
    ];
  }

  private listen(): void {
    const { text, store } = this;
    const tokenOf = ({ target }: Event): number => Number((target as HTMLElement).dataset.token);
    text.addEventListener('pointermove', (event) => {
      if (Number.isNaN(tokenOf(event))) return;
      store.hover({ token: tokenOf(event) });
      showTooltip(this.describe(tokenOf(event)), event.clientX, event.clientY);
    });
    for (const name of ['pointerleave', 'blur']) {
      text.addEventListener(name, () => {
        store.hover({});
        hideTooltip();
      });
    }
    text.addEventListener('click', (event) => Number.isNaN(tokenOf(event)) || store.pin({ token: tokenOf(event) }));
    text.addEventListener('dblclick', this.open);
    text.addEventListener('keydown', (event) => {
      if (event.key === 'Enter') return this.open();
      const move = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -10, ArrowDown: 10, Home: -Infinity, End: Infinity }[
        event.key
      ];
      if (move === undefined) return;
      event.preventDefault();
      const isShown = (at: number): boolean =>
        !text.classList.contains('folded') || at === store.pinned.token || this.report.tokens[at]!.role !== 'template';
      const shown = range(this.spans.length).filter(isShown);
      const token = shown[Math.max(0, Math.min(shown.length - 1, shown.indexOf(store.pinned.token) + move))]!;
      store.pin({ token });
      const { left, bottom } = text.getBoundingClientRect();
      showTooltip(this.describe(token), left, bottom);
    });
  }
}
