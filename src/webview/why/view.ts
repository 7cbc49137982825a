// Why this token and not its rival. It follows the pinned token.

import { contrastName, describeExplanation, quotedToken, signed } from '../../presentation/why';
import type { Explanation } from '../../protocol/causal';
import { formatPercent, showToken } from '../../protocol/format';
import { quoted } from '../../protocol/tokens';
import type { Context, View } from '../context';
import { button, dropdown, element, input, muted } from '../dom';
import { editor } from '../host';
import { evidenceCards, sentencesFigure } from './evidence';
import { largestMagnitude, signedTint } from './figures';
import { Asker, cardSlot, draftsOf, pinLeadingHead, questionOf } from './question';

/** Arrow keys pass over many tokens on their way. */
const REST_MILLISECONDS = 200;
/** Above this, a click on a token does not start the work by itself. */
const AUTOMATIC_PARAMETERS = 1e9;

function tintByRelevance(context: Context, explanation: Explanation | undefined): void {
  const { tokens } = context.report;
  // Token 0 is a sink, and would set the scale.
  const top = largestMagnitude(explanation?.relevance.slice(tokens[0]!.role === 'template' ? 1 : 0) ?? []);
  const valueOf = (token: number): number | undefined => explanation?.relevance[token];
  editor?.postMessage({ kind: 'relevance', values: explanation?.relevance.map((value) => value / top) });
  context.tint({
    caption: context.backing === 'model' ? 'Relevance. Click a token to ask why it came.' : 'Relevance',
    position: (token) => (valueOf(token) === undefined ? null : 0.5 + valueOf(token)! / (2 * top)),
    ramp: signedTint,
    ends: explanation ? [showToken(explanation.foil), showToken(explanation.target)] : ['rival', 'token'],
    describe: (token) => (valueOf(token) === undefined ? undefined : `Relevance ${signed(valueOf(token)!)}`),
  });
}

function rivalControls(explanation: Explanation, choose: (foil: string | number) => void): Node[] {
  const { candidates, targetId, foilId, foil, foilProbability } = explanation;
  const rivals = [
    ...candidates.filter(({ id }) => id !== targetId && id !== foilId),
    { id: foilId, text: foil, probability: foilProbability },
  ];
  rivals.sort((a, b) => b.probability - a.probability);
  const options = Object.fromEntries(
    rivals.map(({ id, text, probability }) => [`id${id}`, `${quotedToken(text)} ${formatPercent(probability)}`]),
  );
  const other = input(
    { type: 'text', size: '14', placeholder: 'or another word', 'aria-label': 'Another rival' },
    () => undefined,
  );
  // A rival to a word starts as that word does, with a space or without.
  const spaced = (text: string): string => (explanation.target.startsWith(' ') ? ` ${text.trim()}` : text);
  other.addEventListener(
    'keydown',
    ({ key }) => key === 'Enter' && other.value.trim() !== '' && choose(spaced(other.value)),
  );
  return [dropdown('Rival', options, `id${foilId}`, (key) => choose(Number(key.slice(2)))), other];
}

export const whyView: View = (context, grid) => {
  const { report, store, backing } = context;
  const [drafts, asker] = [draftsOf(report), new Asker(context, () => void start())];
  const [title, body, controls] = [element('h2.question'), element('p.lead'), element('div.row')];
  grid.append(element('section.card.stack.wide', title, body, controls, asker.node));
  const showCards = cardSlot(context, grid);
  context.signal.addEventListener('abort', () => editor?.postMessage({ kind: 'relevance' }));

  const next = (): void => {
    drafts.after = store.pinned.token;
    void start();
  };
  const nextButton = (): HTMLElement | false =>
    report.run.response === 'none' &&
    drafts.after !== store.pinned.token &&
    button('button', next, 'Explain the token after the text');

  async function present(explanation: Explanation): Promise<void> {
    const choose = (choice: string | number): void => {
      drafts.foil = { token: explanation.token, choice };
      void start();
    };
    pinLeadingHead(context, explanation);
    const hadFocus = controls.contains(document.activeElement);
    title.textContent = `Why ${contrastName(explanation)}?`;
    body.textContent = describeExplanation(report, explanation).join(' ');
    const patch = button('button', () => context.show('patching', {}), 'Change the prompt…');
    controls.replaceChildren(
      ...(backing === 'model' ? [...rivalControls(explanation, choose), patch, nextButton() || ''] : []),
    );
    if (hadFocus) controls.querySelector('select')?.focus();
    tintByRelevance(context, explanation);
    const sentences = element('div.slot');
    let own = context;
    showCards((fresh) => evidenceCards((own = fresh), explanation, sentences));
    const { token, targetId: target, foilId: foil } = explanation;
    if (backing === 'model')
      explanation.sentences ??= await asker.ask('leaveOut', { token, target, foil }, 'Leaving out sentences…');
    sentences.replaceChildren(...sentencesFigure(own, explanation));
  }

  async function start(): Promise<void> {
    const found = await asker.ask(
      'explain',
      { ...questionOf(context), sentences: false },
      'Running the model forwards and backwards…',
    );
    // A rival that was refused must not be asked for again.
    if (!found) return void (drafts.foil = undefined);
    if (drafts.foil?.token === found.token) drafts.foil.choice = found.foilId;
    await present(found);
  }

  if (backing !== 'model') {
    if (report.explanation) void present(report.explanation);
    else body.replaceChildren(muted('This report has no explanation, and making one needs the model.'));
    return;
  }
  let isOpening = true;
  store.follow(
    context.signal,
    () => store.pinned.token,
    (signal) => {
      const { token } = questionOf(context);
      const isAutomatic = isOpening || report.model.parameters <= AUTOMATIC_PARAMETERS;
      isOpening = false;
      asker.cancel();
      if (report.explanation?.token === token) return void present(report.explanation);
      title.textContent = token < report.tokens.length ? `Why ${quoted(report, token)}?` : 'Why the next token?';
      body.replaceChildren();
      controls.replaceChildren(isAutomatic ? '' : button('button', () => void start(), 'Explain'), nextButton() || '');
      showCards();
      tintByRelevance(context, undefined);
      const timer = isAutomatic ? setTimeout(() => void start(), REST_MILLISECONDS) : undefined;
      signal.addEventListener('abort', () => clearTimeout(timer));
    },
  );
};
