// The card of a section that a report gets only on request.

import { describeWait, sectionSeconds } from '../../presentation/estimates';
import type { SectionRequest } from '../../protocol/view-messages';
import type { Context } from '../context';
import { button, element, muted } from '../dom';
import { card, type Heading } from '../figures/figure';
import { editor } from '../host';

export interface Offer {
  text: string;
  request: () => SectionRequest;
  controls?: Node[];
}

/** The extension runs the request with its usual progress and Cancel, and then sends the report again. */
function offerRow(
  { backing, report, pace }: Context,
  { text, request, controls = [] }: Offer,
): HTMLElement | undefined {
  if (backing !== 'model') return undefined;
  const wait = element('span.muted');
  const start = button('button', () => editor?.postMessage({ kind: 'add', ...request() }), text);
  const row = element('div.row', start, ...controls, wait);
  const estimate = (): void => {
    const time = pace && describeWait(sectionSeconds(report, pace, request()));
    wait.textContent = time ? `Takes ${time}` : '';
  };
  row.addEventListener('change', estimate);
  estimate();
  return row;
}

/** `content` is undefined until the section exists. */
export function sectionCard(
  context: Context,
  heading: Heading,
  offer: Offer,
  content: (Node | false | undefined)[] | undefined,
): HTMLElement {
  const row = offerRow(context, offer);
  return card(
    heading,
    ...(content ?? []),
    row ?? (!content && muted('This report does not have it, and adding it needs the model.')),
  );
}
