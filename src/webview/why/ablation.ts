// Runs the text without some of its parts, in each way of removing them.

import { ablationRows } from '../../presentation/causal-tables';
import { contrastName, describeAblation, sitesName } from '../../presentation/why';
import { parseSite, SITE_FIELDS, writeSite, type Ablation, type Site } from '../../protocol/causal';
import { messageOf } from '../../protocol/errors';
import { answerRange } from '../../protocol/tokens';
import type { Context, View } from '../context';
import { button, dropdown, element, input, muted, table } from '../dom';
import { card, figure } from '../figures/figure';
import { tintByRisk } from '../views/token-card';
import { signedBars } from './figures';
import { Asker, cardSlot, draftsOf, questionOf, textArea } from './question';

const KINDS: Record<Site['kind'], string> = {
  head: 'Heads',
  neuron: 'Neurons',
  mlp: 'MLPs',
  layer: 'Layers',
  activation: 'Activations',
  sink: 'The sink',
};

function resultCards(context: Context, ablation: Ablation): Node[] {
  const rows = ablationRows(ablation);
  const bars = ablation.rows
    .slice(1)
    .map(({ metric }, at) => ({ name: rows[at + 2]![0]!, value: metric - ablation.metric }));
  return [
    element(
      'section.card.stack.wide',
      element('h2', `Without ${sitesName(ablation.sites)}`),
      element('p.lead', describeAblation(ablation)),
      table(rows, undefined, rows[0].length - 1),
      muted('Changed counts the positions whose likeliest next token is another.'),
    ),
    figure(
      context,
      {
        title: `The lead of ${contrastName(ablation).replace(' and not ', ' over ')}`,
        explanation: 'Its change in logits.',
        wide: true,
      },
      (plot) => signedBars(plot, context, bars, ['it shrinks', 'it grows']),
    ),
  ];
}

/** A sink or a massive activation often lies at token 0, whose removal shows in what comes much later. */
function questionFor(context: Context, sites: readonly Site[]): ReturnType<typeof questionOf> {
  const { report } = context;
  const question = questionOf(context);
  const isGeneral = sites.some(({ kind }) => kind === 'sink' || kind === 'activation');
  const first = answerRange(report)?.first ?? report.tokens.length;
  return isGeneral && question.token < first ? { token: first } : question;
}

export const ablationView: View = (context, grid) => {
  const { report, store } = context;
  const [drafts, asker] = [draftsOf(report), new Asker(context)];
  const pending = drafts.sites;
  const shown = pending ?? report.ablation?.sites ?? [{ kind: 'head', ...store.head }];
  drafts.sites = undefined;
  tintByRisk(context);
  let { kind } = shown[0]!;
  const which = input({ type: 'text', size: '18', 'aria-label': 'Which ones' }, () => undefined);
  const hint = element('span.muted');
  const fill = (text: string): void => {
    which.value = text;
    hint.textContent = `as ${SITE_FIELDS[kind].join('.')}, with commas between${kind === 'sink' ? '; empty for every head' : ''}`;
  };
  fill(shown.map(writeSite).join(', '));
  const choose = (choice: Site['kind']): void => {
    kind = choice;
    const { layer, head } = store.head;
    fill(
      {
        head: `${layer}.${head}`,
        neuron: `${layer}.0`,
        mlp: `${layer}`,
        layer: `${layer}`,
        activation: `${layer}.0.0`,
        sink: '',
      }[kind],
    );
  };
  const against = textArea(
    'Second prompt, to resample from (optional)',
    report.patching?.against ?? report.ablation?.against ?? '',
    2,
  );

  const run = async (): Promise<void> => {
    let sites: Site[];
    try {
      const texts = which.value.split(/[\s,;]+/).filter(Boolean);
      sites = (texts.length > 0 ? texts : ['']).map((text) => parseSite(kind, text));
    } catch (error) {
      return asker.fail(messageOf(error));
    }
    const request = { ...questionFor(context, sites), sites, against: against.field.value || undefined };
    if (await asker.ask('ablation', request, `Running without ${sitesName(sites)}…`)) draw();
  };
  which.addEventListener('keydown', ({ key }) => key === 'Enter' && void run());
  if (context.backing === 'model') {
    const explanation =
      "A part is replaced by its mean over this text, by its value under a second prompt, and by zero. The lead is the selected token's.";
    const controls = element('div.row', dropdown('Remove', KINDS, kind, choose), which, hint);
    const start = element(
      'div',
      button('button.primary', () => void run(), 'Ablate'),
    );
    grid.append(
      card(
        { title: 'What does removing it cost?', explanation, wide: true },
        controls,
        against.node,
        start,
        asker.node,
      ),
    );
  }
  const showCards = cardSlot(context, grid);
  const draw = (): void => showCards((own) => (report.ablation ? resultCards(own, report.ablation) : []));
  if (pending) void run();
  else draw();
};
