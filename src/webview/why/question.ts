// What the four views of "Why?" share: the token in question, what the user has typed, and asking the engine.

import { causalSeconds } from '../../presentation/causal-estimates';
import { describeWait } from '../../presentation/estimates';
import { rankedHeads } from '../../presentation/why';
import type { ContrastOptions, Site } from '../../protocol/causal';
import { messageOf } from '../../protocol/errors';
import type { Report } from '../../protocol/report';
import { SECTION_OF, type CausalMethod, type ViewParams, type ViewResult } from '../../protocol/view-messages';
import type { Context } from '../context';
import { button, element, muted, withAttributes } from '../dom';
import { callEngine } from '../host';
import { renewable } from '../store';

/** It outlasts a change of view. */
export interface Drafts {
  /** The question is about the token after the text, while this one stays pinned. */
  after?: number;
  /** A rival that the user chose. */
  foil?: { token: number; choice: string | number };
  against?: string;
  /** To be ablated as soon as that view opens. */
  sites?: Site[];
}

const drafts = new WeakMap<Report, Drafts>();

export function draftsOf(report: Report): Drafts {
  if (!drafts.has(report)) {
    const { explanation, tokens } = report;
    const foil = explanation && { token: explanation.token, choice: explanation.foilId };
    drafts.set(report, { foil, after: explanation?.token === tokens.length ? tokens.length - 1 : undefined });
  }
  return drafts.get(report)!;
}

export function questionOf({ report, store }: Context): ContrastOptions & { token: number } {
  const [{ after, foil }, pinned] = [draftsOf(report), store.pinned.token];
  const token = after === pinned ? report.tokens.length : Math.max(1, pinned);
  return { token, foil: foil?.token === token ? foil.choice : undefined };
}

const presented = new WeakSet<object>();

/** Only when a result is first shown, so that a head which the user picks stays picked. */
export function pinLeadingHead({ store }: Context, result: { heads: number[][] }): void {
  const lead = rankedHeads(result.heads)[0];
  if (lead && !presented.has(result)) store.pin({ layer: lead.layer, head: lead.head });
  presented.add(result);
}

/** Asks the engine, one request at a time, and says in its node that it is waiting or why it failed. */
export class Asker {
  readonly node = withAttributes(element('div.stack'), { 'aria-live': 'polite', hidden: '' });
  private readonly renew: () => AbortSignal;

  /** `retry` is for a view that has no button of its own to ask again. */
  constructor(
    private readonly context: Context,
    private readonly retry?: () => void,
  ) {
    this.renew = renewable(context.signal);
  }

  /** The result also enters the report. After a failure it is undefined, and a cancelled request never settles. */
  async ask<M extends CausalMethod>(
    method: M,
    params: ViewParams<M>,
    waiting: string,
  ): Promise<ViewResult<M> | undefined> {
    const { report, pace } = this.context;
    const wait = pace && describeWait(causalSeconds(report, pace, method, params));
    this.show(
      element(
        'div.row',
        element('span.spinner'),
        muted(wait ? `${waiting} (${wait})` : waiting),
        button('link', () => (this.cancel(), this.offerRetry()), 'Cancel'),
      ),
    );
    try {
      const result = await callEngine(method, params, this.renew());
      if (method !== 'leaveOut') Object.assign(report, { [SECTION_OF[method as Exclude<M, 'leaveOut'>]]: result });
      this.show();
      return result;
    } catch (error) {
      this.fail(messageOf(error));
      this.offerRetry();
      return undefined;
    }
  }

  cancel(): void {
    this.renew();
    this.show();
  }

  fail(message: string): void {
    // Two tokenisations are easier to compare on lines of their own.
    const lines = message.split(/ (?=The (?:first|second) has \d)/);
    this.show(element('div.warning.stack', ...lines.map((line) => element('p', line))));
  }

  private offerRetry(): void {
    if (this.retry) this.show(...this.node.children, element('div', button('button', this.retry, 'Try again')));
  }

  private show(...nodes: Node[]): void {
    this.node.replaceChildren(...nodes);
    this.node.hidden = nodes.length === 0;
  }
}

/** Cards in the view's grid that are replaced together. Each drawing gets a context that ends with it. */
export function cardSlot(context: Context, grid: HTMLElement): (draw?: (context: Context) => Node[]) => void {
  const [slot, renew] = [grid.appendChild(element('div.slot')), renewable(context.signal)];
  return (draw) => {
    const signal = renew();
    slot.replaceChildren(...(draw?.({ ...context, signal }) ?? []));
  };
}

export function textArea(
  label: string,
  value: string,
  rows: number,
): { node: HTMLElement; field: HTMLTextAreaElement } {
  const field = Object.assign(document.createElement('textarea'), { value, rows, spellcheck: false });
  return { node: element('label.field', element('span.muted', label), field), field };
}

/** One click to see what removing some parts costs. Absent without the model. */
export function ablateButton(
  context: Context,
  text: string,
  sites: () => Site[],
  classes = 'button',
): HTMLElement | undefined {
  if (context.backing !== 'model') return undefined;
  const open = (): void => {
    draftsOf(context.report).sites = sites();
    context.show('ablation', {});
  };
  return button(classes, open, text);
}
