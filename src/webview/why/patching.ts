// Change the prompt, and see where the answer turns.

import {
  isExact,
  meansOf,
  pairsRows,
  pairsWriters,
  patchingRows,
  rankedWriters,
  showSpread,
} from '../../presentation/causal-tables';
import { describePairs, describePatching, scoreMeaning } from '../../presentation/why';
import type { Direction, Pairs, Patching, PatchOptions } from '../../protocol/causal';
import { showToken } from '../../protocol/format';
import type { Head } from '../../protocol/messages';
import type { Report } from '../../protocol/report';
import { questionText, quoted, tokenLabel } from '../../protocol/tokens';
import type { Context, View } from '../context';
import { button, dropdown, element, muted } from '../dom';
import { card, figure } from '../figures/figure';
import { editor } from '../host';
import { selectionTable } from '../views/parts';
import { signedHeads, signedLayers, signedTint, streamMap } from './figures';
import { ablateButton, Asker, cardSlot, draftsOf, pinLeadingHead, questionOf, textArea } from './question';

/** Multiply-adds that one waits for in the editor: about half a minute on two cores. */
const BUDGET = 1e12;

const DIRECTIONS: Record<Direction, string> = {
  denoising: 'Denoising: what is enough?',
  noising: 'Noising: what is needed?',
};

/** The prompt with the rival's last mention turned into the token, which often turns the answer too. */
function suggestion(report: Report): string {
  const [prompt, { target = '', foil = '' }] = [questionText(report), report.explanation ?? {}];
  const at = /^ \p{Lu}\p{L}+$/u.test(foil) && /^ \p{L}+$/u.test(target) ? prompt.lastIndexOf(foil) : -1;
  return at < 0 ? prompt : prompt.slice(0, at) + target + prompt.slice(at + foil.length);
}

function isChanged({ tokens }: Report, { againstIds }: Patching, position: number): boolean {
  return position < againstIds.length && againstIds[position] !== tokens[position]!.id;
}

function patchingCards(context: Context, patching: Patching, patchAll: () => void): Node[] {
  const { report, store } = context;
  const { heads, mlps, residual, direct, againstTokens, exact } = patching;
  const estimated = (site: string, layer: number, index: number): string | false =>
    !isExact(patching, site, layer, index) && 'An estimate';
  const nameOf = (position: number): string =>
    `${tokenLabel(report, position)}${isChanged(report, patching, position) ? ` / ${showToken(againstTokens[position]!)}` : ''}`;
  const writers = rankedWriters(patching);
  const map = {
    values: residual,
    first: againstTokens.findIndex((_, position) => isChanged(report, patching, position)),
    nameOf,
    isChanged: (position: number) => isChanged(report, patching, position),
    details: (layer: number, position: number) => [estimated('residual', layer, position)],
  };
  return [
    element(
      'section.card.stack.wide',
      element('p.lead', describePatching(patching).join(' ')),
      muted(scoreMeaning(patching)),
      exact && context.backing === 'model' && element('div', button('button', patchAll, 'Patch all exactly')),
    ),
    heads.length > 0 &&
      figure(
        context,
        { title: 'Patched heads', explanation: 'The whole effect of each head, through the later ones too.' },
        (plot) => signedHeads(plot, context, 'Score', heads, ({ layer, head }) => [estimated('heads', layer, head)]),
      ),
    figure(
      context,
      {
        title: 'Direct attribution, first prompt minus second',
        explanation: 'The heads that write the difference into the logits themselves.',
      },
      (plot) => signedHeads(plot, context, 'Logits', direct.heads),
    ),
    residual.length > 0 &&
      figure(
        context,
        {
          title: 'Patched residual stream',
          explanation: 'Where the difference lies as it enters each layer.',
          wide: true,
        },
        (plot) => streamMap(plot, context, map),
      ),
    mlps.length > 0 &&
      figure(
        context,
        { title: 'Patched MLPs', explanation: 'The first MLP often acts as part of the embedding.', fit: true },
        (plot) => signedLayers(plot, context, 'Score', mlps),
      ),
    card(
      { title: 'Largest scores', explanation: 'One prompt is not a circuit: check them over a file of pairs.' },
      selectionTable(
        context,
        patchingRows(patching, writers),
        writers.map(({ layer, head }) => ({ layer, ...(head !== undefined && { head }) })),
      ),
      element(
        'div',
        ablateButton(context, 'Ablate the selected head', () => [{ kind: 'head', ...store.head }]),
      ),
    ),
  ].filter((node) => node !== false);
}

function pairsCards(context: Context, pairs: Pairs): Node[] {
  const spread =
    (table: Pairs['heads']) =>
    ({ layer, head }: Head): string[] => [showSpread(table[layer]![head]!)];
  const selections = pairsWriters(pairs).map(({ layer, head }) => ({ layer, ...(head !== undefined && { head }) }));
  const { residual } = pairs;
  return [
    card(
      { title: 'Over a file of pairs', explanation: describePairs(pairs), wide: true },
      selectionTable(context, pairsRows(pairs), selections),
    ),
    figure(context, { title: 'Patched heads, mean over pairs', explanation: scoreMeaning(pairs) }, (plot) =>
      signedHeads(plot, context, 'Score', meansOf(pairs.heads), spread(pairs.heads)),
    ),
    figure(
      context,
      { title: 'Direct attribution, mean over pairs', explanation: 'The first prompt minus the second.' },
      (plot) => signedHeads(plot, context, 'Logits', meansOf(pairs.direct), spread(pairs.direct)),
    ),
    ...(residual
      ? [
          figure(
            context,
            { title: 'Patched residual stream, mean over pairs', explanation: 'By position.', wide: true },
            (plot) =>
              streamMap(plot, context, {
                ...{
                  values: meansOf(residual),
                  first: 0,
                  isChanged: () => false,
                  nameOf: (position) => `Position ${position}`,
                },
                details: (layer, position) => [showSpread(residual[layer]![position]!)],
              }),
          ),
        ]
      : []),
  ];
}

export const patchingView: View = (context, grid) => {
  const { report, store } = context;
  const [drafts, asker] = [draftsOf(report), new Asker(context)];
  let direction = report.patching?.direction ?? 'denoising';
  const { node, field } = textArea(
    'Second prompt',
    drafts.against ?? report.patching?.against ?? suggestion(report),
    3,
  );
  field.addEventListener('input', () => (drafts.against = field.value));
  const run = async (method?: PatchOptions['method']): Promise<void> => {
    if (
      await asker.ask(
        'patch',
        { ...questionOf(context), against: field.value, direction, method, budget: BUDGET },
        'Patching…',
      )
    )
      draw();
  };
  field.addEventListener(
    'keydown',
    ({ key, ctrlKey, metaKey }) => key === 'Enter' && (ctrlKey || metaKey) && void run(),
  );
  const start = button('button.primary', () => void run());
  store.watch(context.signal, () => {
    const { token } = questionOf(context);
    start.textContent = `Patch for ${token < report.tokens.length ? quoted(report, token) : 'the next token'}`;
  });
  if (context.backing === 'model') {
    const explanation =
      'Change a word so that the answer turns, and keep the number of tokens. Each activation is then swapped between the two runs.';
    const controls = element(
      'div.row',
      start,
      dropdown('', DIRECTIONS, direction, (choice) => (direction = choice)),
      button(
        'link',
        () => editor?.postMessage({ kind: 'why', action: 'pairs', settings: { direction, budget: BUDGET } }),
        'Over a file of pairs…',
      ),
    );
    controls.querySelector('select')!.ariaLabel = 'Direction';
    grid.append(card({ title: 'Where does the answer turn?', explanation, wide: true }, node, controls, asker.node));
  }
  const showCards = cardSlot(context, grid);
  function draw(): void {
    const { patching, pairs } = report;
    if (patching) pinLeadingHead(context, patching);
    context.tint({
      caption: 'Tokens that differ in the second prompt',
      position: (token) => (patching && isChanged(report, patching, token) ? 1 : null),
      ramp: (position) => signedTint(0.5 + position / 2),
      ends: ['same', 'changed'],
      describe: (token) =>
        patching && isChanged(report, patching, token)
          ? `There: “${showToken(patching.againstTokens[token]!)}”`
          : undefined,
    });
    showCards((own) => [
      ...(pairs ? pairsCards(own, pairs) : []),
      ...(patching ? patchingCards(own, patching, () => void run('exact')) : []),
    ]);
  }
  draw();
};
