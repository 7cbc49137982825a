// The card of a section that a report gets only on request.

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
function offerRow({ backing }: Context, { text, request, controls = [] }: Offer): HTMLElement | undefined {
  if (backing !== 'model') return undefined;
  return element(
    'div.row',
    button('button', () => editor?.postMessage({ kind: 'add', ...request() }), text),
    ...controls,
  );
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
