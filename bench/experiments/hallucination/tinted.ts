// The answers to everyday prompts with their tinted words, for reading.

import { analyze } from '../../../src/engine/analysis/analyze';
import type { Table } from '../../../src/protocol/markdown';
import { textOfRole } from '../../../src/protocol/tokens';
import { LEAST_TINTED, markedSpans } from '../../../src/protocol/verdicts';
import type { Rig } from '../common';
import { PROMPTS } from './test/prompts';

export async function tintedAnswers({ workspace, task }: Rig, model: string): Promise<Table> {
  const isChat = workspace.model(model).tokenizer.chatTemplate !== undefined;
  const table: Table = [['Prompt', 'Answer', 'Verdict', 'Tinted']];
  for (const [prompt, answer] of PROMPTS) {
    await task.advance('Answering', table.length - 1, PROMPTS.length);
    const request = isChat
      ? { prompt, response: answer, maxNewTokens: 40 }
      : { prompt: `Question: ${prompt}\nAnswer:`, response: answer && ` ${answer}`, maxNewTokens: 20 };
    const { report } = await analyze(workspace, { model, temperature: 0, ...request }, task.silent());
    const tinted = markedSpans(report, LEAST_TINTED).map(
      ({ text, risk, verdict }) => `${text} (${risk.toFixed(2)}, ${verdict})`,
    );
    table.push([prompt, textOfRole(report, 'response'), report.risk.verdict ?? '', tinted.join('; ')]);
  }
  return table;
}
