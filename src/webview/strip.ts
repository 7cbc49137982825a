// The text, token by token. Every view colours it by its own measure.

import { range } from 'd3';
import { formatRisk } from '../presentation/describe';
import { formatNumber, formatPercent, showControls } from '../protocol/format';
import type { Report } from '../protocol/report';
import { clusters, quoted } from '../protocol/tokens';
import { VERDICT_LABELS } from '../protocol/verdicts';
import { tokenName, type Tint } from './context';
import { element, hideTooltip, showTooltip, withAttributes } from './dom';
import type { Store } from './store';

export class Strip {
  readonly node: HTMLElement;
  private readonly text = withAttributes(element('div.strip'), {
    tabindex: '0',
    role: 'listbox',
    'aria-label': 'Tokens. Arrow keys move the selection.',
  });
  private readonly legend = element('div.row.spread.muted');
  private readonly clusters;
  /** [token] The tokens of one character share a span. */
  private readonly spans: HTMLElement[] = [];
  private current: Tint | undefined;
  private lit: HTMLElement[] = [];

  constructor(
    private readonly report: Report,
    private readonly store: Store,
    signal: AbortSignal,
  ) {
    this.clusters = clusters(report.tokens);
    for (const { first, last, start, end } of this.clusters) {
      // The space before a word stays outside its tint.
      const [, space = '', body = ''] = /^( ?)(.+)$/s.exec(report.text.slice(start, end)) ?? [];
      const span = element(`span.token.${report.tokens[last]!.role}`, showControls(body) || '∅');
      this.text.append(
        space,
        withAttributes(span, { id: `token-${first}`, role: 'option', 'data-token': String(first) }),
      );
      for (let token = first; token <= last; token++) this.spans[token] = span;
      if (
        report.tokens[last]!.role !== 'response' &&
        report.tokens[last + 1]?.role === 'response' &&
        report.run.template
      )
        this.text.append('\n');
    }
    this.node = element('div', this.text, this.legend);
    this.listen();
    store.watch(signal, () => this.light());
    store.follow(
      signal,
      () => store.pinned.token,
      () => requestAnimationFrame(() => this.reveal(store.pinned.token)),
    );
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
      element('span', tint.caption),
      element('span.nowrap', tint.ends[0], ramp, tint.ends[1]),
    );
    this.light();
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
    if (top < text.scrollTop || top + 24 > text.scrollTop + text.clientHeight)
      text.scrollTop = top - text.clientHeight / 2;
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
    text.addEventListener('keydown', (event) => {
      const move = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -10, ArrowDown: 10, Home: -Infinity, End: Infinity }[
        event.key
      ];
      if (move === undefined) return;
      event.preventDefault();
      const token = Math.max(0, Math.min(this.spans.length - 1, store.pinned.token + move));
      store.pin({ token });
      const { left, bottom } = text.getBoundingClientRect();
      showTooltip(this.describe(token), left, bottom);
    });
  }
}
