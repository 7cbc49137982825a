// The cards that back an explanation.

import { describeSum, rankedWriters, writerDetails, writerName } from '../../presentation/causal-tables';
import { describeSentences, headLabel, quotedToken, signed, wordName, wordRelevance } from '../../presentation/why';
import type { Explanation } from '../../protocol/causal';
import { formatPercent, shortened } from '../../protocol/format';
import { quoted } from '../../protocol/tokens';
import { shortLabel, type Context } from '../context';
import { button, element, muted, table } from '../dom';
import { card, figure } from '../figures/figure';
import { signedBars, signedHeads, signedLayers } from './figures';
import { ablateButton } from './question';

const LISTED_WORDS = 10;
const LISTED_NEURONS = 6;

function endsOf({ target, foil }: Explanation): [string, string] {
  return [`for ${shortLabel(quotedToken(foil), 18)}`, `for ${shortLabel(quotedToken(target), 18)}`];
}

function wordsFigure(context: Context, explanation: Explanation): HTMLElement {
  const { report } = context;
  const all = wordRelevance(report, explanation);
  const bars = all
    .filter(({ start, end }) => report.text.slice(start, end).trim() !== '')
    .slice(0, LISTED_WORDS)
    .map((word) => ({ name: wordName(word), value: word.value, details: [`Token ${word.first}`] }));
  const template = explanation.relevance.reduce((a, b) => a + b) - all.reduce((total, { value }) => total + value, 0);
  const heading = { title: 'The words that it rests on', explanation: 'Relevance through all layers, by AttnLRP.' };
  const note =
    report.run.template || report.run.bos
      ? `The template and token 0, a sink, have ${signed(template)} between them.`
      : '';
  return figure(
    context,
    heading,
    (plot) => signedBars(plot, context, bars, endsOf(explanation)),
    note !== '' && muted(note),
  );
}

export function sentencesFigure(context: Context, explanation: Explanation): HTMLElement[] {
  const { report } = context;
  const { sentences = [], metric, target } = explanation;
  const bars = sentences.map((own) => ({
    name: shortened(report.text.slice(own.start, own.end), 200),
    value: metric - own.metric,
    details: [`Without it, ${quotedToken(target)} has ${formatPercent(own.probability)}`],
  }));
  const heading = {
    title: 'The sentences that it needs',
    explanation: 'How many logits of the lead go when one is left out.',
    wide: true,
  };
  const note = muted(describeSentences(report, explanation));
  return bars.length > 1
    ? [figure(context, heading, (plot) => signedBars(plot, context, bars, endsOf(explanation)), note)]
    : [];
}

function writersFigure(context: Context, explanation: Explanation): HTMLElement {
  const bars = rankedWriters(explanation).map(({ value, ...selection }) => ({
    name: writerName(selection),
    value,
    selection,
    details: [writerDetails(context.report, explanation, selection)],
  }));
  const heading = {
    title: 'The heads and MLPs that wrote it',
    explanation: 'Direct attribution, in logits. Click a head to see what it read.',
  };
  return figure(
    context,
    heading,
    (plot) => signedBars(plot, context, bars, endsOf(explanation)),
    muted(describeSum(explanation)),
  );
}

function headsFigure(context: Context, explanation: Explanation): HTMLElement {
  const { report, store } = context;
  const reads = element('div.stack');
  store.follow(
    context.signal,
    () => store.head,
    () => {
      const { layer, head } = store.head;
      const rows = explanation.reads[layer]![head]!.map(({ token, value, weight }) => [
        `${token}  ${quoted(report, token)}`,
        formatPercent(weight),
        signed(value),
      ]);
      reads.replaceChildren(
        table([[`Head ${headLabel(store.head)} read from`, 'Attention', 'Logits'], ...rows]),
        element(
          'div.row',
          ablateButton(context, 'Ablate this head', () => [{ kind: 'head', layer, head }]),
          button('button', () => context.show('attention', {}), 'Open its map'),
        ),
      );
    },
  );
  const heading = {
    title: 'Every head',
    explanation: 'What it wrote directly. An early head acts through later ones, which only patching shows.',
  };
  const details = (head: { layer: number; head: number }): string[] => [writerDetails(report, explanation, head)];
  return figure(context, heading, (plot) => signedHeads(plot, context, 'Logits', explanation.heads, details), reads);
}

function lensFigure(context: Context, { lens, target, foil }: Explanation): HTMLElement {
  const changes = lens.flatMap(({ top: [best] }, layer) =>
    best && best.id !== lens[layer - 1]?.top[0]?.id ? `${quotedToken(best.text)} from ${layer}` : [],
  );
  const explanation = `The lead of ${quotedToken(target)} over ${quotedToken(foil)} if the model stopped after each layer.`;
  const note = muted(`Likeliest token: ${changes.length > 5 ? '… ' : ''}${changes.slice(-5).join(', ')}.`);
  const leads = lens.map(({ metric }) => metric);
  return figure(
    context,
    { title: 'Logit lens', explanation },
    (plot) => signedLayers(plot, context, 'Lead, in logits', leads),
    note,
  );
}

function neuronsCard(context: Context, { neurons }: Explanation): HTMLElement {
  const listed = neurons.slice(0, LISTED_NEURONS);
  const rows = listed.map(({ layer, neuron, value }) => [`Layer ${layer}, neuron ${neuron}`, signed(value), '']);
  const decorate = (row: HTMLElement, at: number): void => {
    const { layer, neuron } = listed[at]!;
    row.lastElementChild!.append(
      ablateButton(context, 'Ablate', () => [{ kind: 'neuron', layer, neuron }], 'link') ?? '',
    );
  };
  return card(
    { title: 'Neurons', explanation: 'Those with the largest direct attribution.' },
    table([['Neuron', 'Logits', ''], ...rows], decorate),
  );
}

/** `sentences` is the place of the figure that comes last. */
export function evidenceCards(context: Context, explanation: Explanation, sentences: HTMLElement): Node[] {
  return [
    wordsFigure(context, explanation),
    writersFigure(context, explanation),
    sentences,
    headsFigure(context, explanation),
    element('div.stack.cardstack', lensFigure(context, explanation), neuronsCard(context, explanation)),
  ];
}
