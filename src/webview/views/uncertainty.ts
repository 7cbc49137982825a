// Is the model guessing? The meanings of its samples, a different answer, the gauge, and guarded generation.

import {
  ABSTAINED,
  describeDifferent,
  describeFit,
  describeGauge,
  describeGaugeQuality,
  describeGuard,
  describeSampling,
  formatChance,
} from '../../presentation/sections';
import { formatPercent, plural, showControls, showToken } from '../../protocol/format';
import { quoted } from '../../protocol/tokens';
import {
  DEFAULT_SAMPLES,
  LEAST_FIT,
  type Different,
  type Gauge,
  type Guard,
  type Meanings,
} from '../../protocol/uncertainty';
import type { Context, View } from '../context';
import { button, dropdown, element, meter, muted, stats } from '../dom';
import { sectionCard } from './sections';
import { tintByRisk } from './token-card';

/** These outlast a change of tab or run. */
const settings = { samples: DEFAULT_SAMPLES, strictness: 'balanced' as Guard['strictness'] };

function gaugeContent(gauge: Gauge): (Node | false)[] {
  const fit = describeFit(gauge);
  const ends = element('div.row.spread.muted', element('span', 'Steady'), element('span', 'Guessing'));
  return [
    gauge.percentile !== null &&
      element(
        'div',
        stats([(100 * gauge.percentile).toFixed(0), 'percentile of predicted spread']),
        meter(gauge.percentile),
        ends,
      ),
    element(gauge.percentile === null ? 'p.warning' : 'p', describeGauge(gauge)),
    fit !== undefined && element(gauge.fit! < LEAST_FIT ? 'p.warning' : 'p', fit),
    muted(describeGaugeQuality(gauge.quality)),
  ];
}

function meaningsContent(found: Meanings): Node[] {
  const rows = found.meanings.map(({ text, probability, samples }) => {
    const heading = element(
      'div.row.spread',
      element('span', showControls(text) || '(nothing)'),
      element('strong.nowrap', formatPercent(probability)),
    );
    const others = [...new Set(samples.map((sample) => sample.text))].filter((other) => other !== text);
    const more = element(
      'details.muted',
      element('summary', plural(others.length, 'other wording')),
      ...others.map((other) => element('p', showControls(other))),
    );
    return element('div.meaning', heading, meter(probability), others.length > 0 && more);
  });
  return [
    stats(
      [String(found.meanings.length), found.meanings.length === 1 ? 'meaning' : 'meanings'],
      [`${found.semanticEntropy.toFixed(2)} of ${Math.log(found.samples).toFixed(2)}`, 'semantic entropy'],
    ),
    ...rows,
    muted(describeSampling(found)),
  ];
}

function differentContent({ report, store }: Context, different: Different): Node[] {
  const rows = different.answers.map(({ text, probability, fork, instead }) =>
    element(
      'div.meaning',
      element(
        'div.row.spread',
        element('span', showControls(text)),
        element('strong.nowrap', formatChance(probability)),
      ),
      element(
        'div',
        button(
          'link',
          () => store.pin({ token: fork }),
          `Forks with “${showToken(instead)}” in place of ${quoted(report, fork)}`,
        ),
      ),
    ),
  );
  return [...rows, muted(describeDifferent(different))];
}

function guardContent(guard: Guard): Node[] {
  const rows = guard.sentences.map(({ text, verdict, rewrite, reasons }) =>
    element(
      'div.verdict',
      element(`span.badge.${verdict}`, verdict),
      element(
        'div',
        element(verdict === 'rejected' || rewrite ? 'del' : 'span', showControls(text)),
        rewrite && element('p', showControls(rewrite)),
        ...reasons.map((reason) => muted(showControls(reason))),
      ),
    ),
  );
  return [
    ...rows,
    guard.answer ? element('div.quote', guard.answer) : element('p.warning', ABSTAINED),
    muted(describeGuard(guard)),
  ];
}

export const uncertaintyView: View = (context, grid) => {
  const { meanings, different, gauge, guard } = context.report;
  tintByRisk(context);
  const counts = { 8: '8', 16: '16', 32: '32' };
  const levels = { lenient: 'Lenient', balanced: 'Balanced', strict: 'Strict' };
  grid.append(
    sectionCard(
      context,
      {
        title: 'What else might it have said?',
        explanation: 'Sampled answers, grouped by meaning. The more meanings, the more the model is guessing.',
        fit: true,
      },
      {
        text: meanings ? 'Sample again' : 'Sample answers',
        request: () => ({ section: 'meanings', samples: settings.samples }),
        controls: [
          dropdown<string>('Samples', counts, String(settings.samples), (value) => (settings.samples = Number(value))),
        ],
      },
      meanings && meaningsContent(meanings),
    ),
    element(
      'div.stack.cardstack',
      sectionCard(
        context,
        {
          title: 'A different answer',
          explanation:
            'Answers that mean something else, how likely each is, and the token where it parts from this one.',
        },
        { text: different ? 'Look again' : 'Show me a different answer', request: () => ({ section: 'different' }) },
        different && differentContent(context, different),
      ),
      // It predicts no better than log-probability, so only its command adds it.
      gauge &&
        sectionCard(
          context,
          {
            title: 'Gauge',
            explanation: 'How much the answers will vary, predicted from the prompt alone in one forward pass.',
          },
          { text: 'Gauge again', request: () => ({ section: 'gauge' }) },
          gaugeContent(gauge),
        ),
      // Its answers are no more often right than plain ones, so likewise.
      guard &&
        sectionCard(
          context,
          {
            title: 'Guarded generation',
            explanation: 'The answer written again, with each sentence checked before the next.',
          },
          {
            text: 'Write again',
            request: () => ({ section: 'guard', strictness: settings.strictness }),
            controls: [dropdown('Strictness', levels, settings.strictness, (value) => (settings.strictness = value))],
          },
          guardContent(guard),
        ),
    ),
  );
};
