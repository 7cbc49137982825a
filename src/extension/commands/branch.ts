// Going on from another token, and moving between the answers that result.

import * as vscode from 'vscode';
import { formatRisk } from '../../presentation/describe';
import { describeToken, rivalsOf } from '../../presentation/token';
import { InputError } from '../../protocol/errors';
import { formatPercent, showToken } from '../../protocol/format';
import { DEFAULT_MAX_NEW_TOKENS, variantOf } from '../../protocol/messages';
import type { Report } from '../../protocol/report';
import { clusterOf, quoted, tokenText, turnStart } from '../../protocol/tokens';
import { canBranch } from '../hover-text';
import { withoutIcons } from '../notices';
import type { Run } from '../runs';
import type { Services } from '../services';
import { settings } from '../settings';
import { analyzeWith, showRun } from './run';

/** A branch is as long as its run, but has at least this many tokens after the choice. */
const LEAST_NEW_TOKENS = 16;

/** From a link's arguments, else from the cursor. It closes the hover. */
export function tokenGiven(services: Services, runId: unknown, token: unknown): { run: Run; token: number } {
  // A hover stays after a click on its link, over what the link has opened. Older editors lack this command.
  void vscode.commands.executeCommand('editor.action.hideHover').then(undefined, () => undefined);
  const found =
    typeof runId === 'string'
      ? { run: services.runs.get(runId), token: Number(token) }
      : services.annotations.atCursor();
  if (!found?.run.report.tokens[found.token]) throw new InputError('Put the cursor on a word of an answer first.');
  return found;
}

/** `choice` is a token's id, or a text. A choice that was made before opens its branch. */
export async function continueFrom(
  services: Services,
  runId?: unknown,
  at?: unknown,
  choice?: unknown,
): Promise<Report> {
  const { run, token } = tokenGiven(services, runId, at);
  const { id, title, source, report, lineage } = run;
  if (source?.kind !== 'model') throw new InputError('Going on from a token needs the model, and this run has none.');
  if (typeof choice !== 'number' && typeof choice !== 'string') throw new InputError("Give a token's id or a text.");
  const opening = [...source.ids.slice(0, token), choice];
  const known = services.runs
    .branchesOf(run)
    .find(({ source: own }) => own.kind === 'model' && opening.every((other, place) => own.ids[place] === other));
  const length = lineage?.options?.maxNewTokens || settings.prompting().maxNewTokens || DEFAULT_MAX_NEW_TOKENS;
  const request = {
    ...{ model: source.model, detector: settings.detector(), ...report.run.sampling, ...variantOf(source) },
    maxNewTokens: Math.max(Math.min(length, LEAST_NEW_TOKENS), length - (token + 1 - (turnStart(report) ?? token))),
    branch: { run: { source, report }, token, choice },
  };
  const next = known
    ? services.runs.get(known.id)
    : await analyzeWith(services, request, { title, lineage: { ...lineage, earlier: id, root: lineage?.root ?? id } });
  if (known) await showRun(services, next);
  services.annotations.select(next.id, token, true);
  services.panels.show(next, false, undefined, { token });
  return next.report;
}

interface Action extends vscode.QuickPickItem {
  act?(typed: string): unknown;
}

/** All that the hover offers, for the keyboard, and a text of the user's own. */
export async function tryAnotherWord(services: Services, runId?: unknown, at?: unknown): Promise<unknown> {
  const { run, token: given } = tokenGiven(services, runId, at);
  const { id, report } = run;
  const [token, isOpen] = [clusterOf(report.tokens, given).first, canBranch(run, given)];
  const command = (name: string) => (): unknown => vscode.commands.executeCommand(`headlight.${name}`, id, token);
  const rivals = (isOpen ? rivalsOf(report.tokens[token]!) : []).map(({ id: other, text, probability }): Action => ({
    label: withoutIcons(showToken(text)),
    description: formatPercent(probability),
    act: () => continueFrom(services, id, token, other),
  }));
  const others: Action[] = [
    { label: '', kind: vscode.QuickPickItemKind.Separator },
    ...(run.source?.kind === 'model'
      ? [{ label: 'Why?', iconPath: new vscode.ThemeIcon('question'), act: command('why') }]
      : []),
    { label: 'Details', iconPath: new vscode.ThemeIcon('graph'), act: command('showDetails') },
  ];
  const { verdict, figures } = describeToken(report, token);
  const picker = Object.assign(vscode.window.createQuickPick<Action>(), {
    title: withoutIcons([`${quoted(report, token)}: ${verdict.toLowerCase()}`, ...figures].join(' · ')),
    placeholder: isOpen ? 'Pick a token to go on from, or type your own words' : undefined,
  });
  // It is always listed, since a list that changes with each key loses a quick typist's Enter.
  const own: Action = {
    label: 'Go on from the words that you type',
    iconPath: new vscode.ThemeIcon('edit'),
    alwaysShow: true,
    // The words take over the space that the token has before it.
    act: (typed) =>
      continueFrom(services, id, token, (/^\s/.test(typed) ? '' : /^ ?/.exec(tokenText(report, token))![0]) + typed),
  };
  picker.items = [...rivals, ...(isOpen ? [own] : []), ...others];
  const chosen = await new Promise<Action | undefined>((resolve) => {
    picker.onDidAccept(() => {
      const [item] = picker.selectedItems;
      if (item && (item !== own || picker.value.trim() !== '')) resolve(item);
    });
    picker.onDidHide(() => resolve(undefined));
    picker.show();
  });
  const { value } = picker;
  picker.dispose();
  return chosen?.act?.(value);
}

export function showDetails(services: Services, runId?: unknown, at?: unknown): void {
  const { run, token } = tokenGiven(services, runId, at);
  services.panels.show(run, true, 'token', { token });
}

/** Without a step, the user picks from a list. */
export async function moveToBranch(
  services: Services,
  run: Run | undefined,
  step?: number,
): Promise<Report | undefined> {
  if (!run) return undefined;
  const items = services.runs.branchesOf(run).map(({ id, answer }, place) => ({
    id,
    label: `Branch ${place + 1}`,
    description: [
      typeof answer?.risk === 'number' && `risk ${formatRisk(answer.risk, run.report.risk.trained)}`,
      id === run.id && 'shown',
    ]
      .filter(Boolean)
      .join(', '),
    detail: withoutIcons(answer?.text ?? ''),
  }));
  const chosen = step
    ? items.at((items.findIndex(({ id }) => id === run.id) + step) % items.length)
    : await vscode.window.showQuickPick(items, { title: 'Headlight: Branches', matchOnDetail: true });
  if (!chosen) return undefined;
  const next = services.runs.get(chosen.id);
  await showRun(services, next);
  services.annotations.select(next.id, next.report.run.chosen?.at(-1) ?? run.report.run.chosen?.[0], true);
  return next.report;
}
