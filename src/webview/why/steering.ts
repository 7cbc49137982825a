// A steering vector from two lists of examples or from a file, with a slider for its strength.

import { describeSteering, signed } from '../../presentation/why';
import type { Steering, SteeringOptions } from '../../protocol/causal';
import { formatNumber } from '../../protocol/format';
import type { View } from '../context';
import { button, element, input, muted } from '../dom';
import { card } from '../figures/figure';
import { editor } from '../host';
import { tintByRisk } from '../views/token-card';
import { Asker, cardSlot, textArea } from './question';

const REST_MILLISECONDS = 250;
const ANSWER_TOKENS = 40;
const EXAMPLES = {
  positive: [
    'What a wonderful day, I am so happy',
    'I love this, it is delightful',
    'The party was full of joy and laughter',
  ],
  negative: [
    'What a terrible day, I am so sad',
    'I hate this, it is dreadful',
    'The funeral was full of grief and tears',
  ],
};

function resultCard(steering: Steering): HTMLElement {
  const { plain, steered, random, warnings } = steering;
  const column = (title: string, answer: string, kl?: number): HTMLElement =>
    element(
      'div.stack',
      element('div.row.spread', element('h2', title), kl !== undefined && muted(`KL ${formatNumber(kl)}`)),
      element('div.quote', answer.trim() || '(nothing)'),
    );
  return element(
    'section.card.stack.wide',
    element(
      'div.columns.three',
      column('Steered', steered.answer, steered.kl),
      column('Plain', plain),
      column('Random direction', random.answer, random.kl),
    ),
    muted(
      `${describeSteering(steering)} KL is from the plain run, at the first token. If the random direction changes as much, the examples are not the cause.`,
    ),
    ...warnings.map((warning) => element('p.warning', warning)),
  );
}

export const steeringView: View = (context, grid) => {
  const { report } = context;
  const { steering } = report;
  const asker = new Asker(context);
  tintByRisk(context);
  let file = steering?.file;
  const [positive, negative] = (['positive', 'negative'] as const).map((side) =>
    textArea(
      side === 'positive' ? 'Towards, one example a line' : 'Away from',
      (steering?.[side] ?? EXAMPLES[side]).join('\n'),
      4,
    ),
  ) as [ReturnType<typeof textArea>, ReturnType<typeof textArea>];
  const { layers } = report.model;
  const usualLayer = (file === undefined ? steering?.layers[0] : undefined) ?? Math.floor(layers / 2);
  const layer = input(
    { type: 'number', min: '0', max: String(layers - 1), value: String(usualLayer) },
    () => undefined,
  );
  const reach = Math.max(1, Math.ceil(Math.abs(steering?.share ?? 0)));
  const amount = element('output');
  let timer: ReturnType<typeof setTimeout> | undefined;
  const slider = input(
    { type: 'range', min: String(-reach), max: String(reach), step: '0.05', value: String(steering?.share ?? 0.3) },
    () => {
      amount.textContent = signed(Number(slider.value));
      clearTimeout(timer);
      timer = setTimeout(() => void run(), REST_MILLISECONDS);
    },
  );
  context.signal.addEventListener('abort', () => clearTimeout(timer));
  amount.textContent = signed(Number(slider.value));

  const settings = (): SteeringOptions => ({
    ...(file === undefined
      ? {
          positive: positive.field.value.split('\n').filter(Boolean),
          negative: negative.field.value.split('\n').filter(Boolean),
          layer: Number(layer.value),
        }
      : { file }),
    share: Number(slider.value),
    maxNewTokens: ANSWER_TOKENS,
  });
  const run = async (): Promise<void> => {
    if (await asker.ask('steer', settings(), 'Writing…')) draw();
  };
  const examples = element(
    'div.stack',
    element('div.columns', positive.node, negative.node),
    element('label', 'After layer', layer),
  );
  const origin = element(
    'div.row',
    muted(`From ${file}`),
    button('link', () => useExamples(), 'Use examples instead'),
  );
  const useExamples = (): void => {
    file = undefined;
    [examples.hidden, origin.hidden] = [false, true];
  };
  [examples.hidden, origin.hidden] = [file !== undefined, file === undefined];
  if (context.backing === 'model') {
    const explanation =
      "The mean difference between the two lists is added to the residual stream at every position. Strength is a share of the stream's length.";
    const post = (action: 'openVector' | 'saveVector') => (): void =>
      editor?.postMessage({ kind: 'why', action, settings: settings() });
    const controls = element(
      'div.row',
      button('button.primary', () => void run(), 'Steer'),
      element('label.slider', 'Strength', slider, amount),
      button('link', post('openVector'), 'Open a control vector…'),
      button('link', post('saveVector'), 'Save for llama.cpp…'),
    );
    grid.append(
      card({ title: 'What does a direction do to the answer?', explanation, wide: true }, examples, origin, controls),
    );
  }
  const showCards = cardSlot(context, grid);
  const draw = (): void => showCards(() => (report.steering ? [resultCard(report.steering)] : []));
  asker.node.classList.add('wide');
  grid.append(asker.node);
  draw();
};
