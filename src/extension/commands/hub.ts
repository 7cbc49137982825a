import * as vscode from 'vscode';
import { describeDownloadWait } from '../../presentation/estimates';
import { formatBytes } from '../../protocol/format';
import { AccessError } from '../../setup/hub';
import { fetchHubChoice, isHubId, listHubChoices, usualChoice, type HubChoice } from '../../setup/hub-models';
import { withProgress } from '../notices';
import type { Services } from '../services';

const TOKEN_KEY = 'huggingface-token';
const TITLE = 'Headlight: Fetch from the hub';

export function offerOf(name: string, bytes: number): vscode.MessageOptions {
  const detail = `${name} is a ${formatBytes(bytes)} download from Hugging Face, which takes ${describeDownloadWait(bytes)}. It is fetched once and runs on this machine.`;
  return { modal: true, detail };
}

async function askForId(): Promise<string | undefined> {
  const validateInput = (text: string): string | undefined =>
    isHubId(text.trim()) ? undefined : 'An id looks like owner/name.';
  const options = { title: TITLE, prompt: "The model's id", placeHolder: 'Qwen/Qwen3-0.6B-GGUF', validateInput };
  return (await vscode.window.showInputBox({ ...options, ignoreFocusOut: true }))?.trim();
}

async function askForFile(choices: HubChoice[]): Promise<HubChoice | undefined> {
  const items = choices.map((choice) => ({ label: choice.label, description: formatBytes(choice.bytes), choice }));
  const options = { title: TITLE, placeHolder: 'Which one to download', ignoreFocusOut: true };
  return (await vscode.window.showQuickPick(items, options))?.choice;
}

/** Asks for an id and a file unless `given` an id, and for an access token only if the hub turns the request down. */
export async function fetchFromHub(
  { context: { secrets }, engine }: Services,
  given?: string,
  asksFirst = false,
): Promise<string | undefined> {
  const id = given ?? (await askForId());
  if (!id) return undefined;

  /** `attempt` calls `keep` once the hub has accepted the token, which may be long before it ends. */
  const withToken = async <T>(attempt: (token: string | undefined, keep?: () => unknown) => Promise<T>): Promise<T> => {
    try {
      return await attempt(await secrets.get(TOKEN_KEY));
    } catch (error) {
      if (!(error instanceof AccessError)) throw error;
      const prompt = `The hub refused ${id}. If it is gated or private, enter an access token; it is kept in VS Code's secret storage.`;
      const token = (
        await vscode.window.showInputBox({ title: TITLE, prompt, password: true, ignoreFocusOut: true })
      )?.trim();
      if (!token) throw error;
      return attempt(token, () => secrets.store(TOKEN_KEY, token));
    }
  };
  const choices = await withToken(async (token, keep) => {
    const listed = await listHubChoices(id, token);
    await keep?.();
    return listed;
  });
  const choice = given ? usualChoice(choices) : await askForFile(choices);
  if (!choice) return undefined;
  if (
    asksFirst &&
    !(await vscode.window.showInformationMessage('Download this model?', offerOf(id, choice.bytes), 'Download'))
  )
    return undefined;
  return withToken((token, onAccess) =>
    withProgress((job) => {
      const check = (model: string): Promise<unknown> => engine.client.call('describe', { model }, job);
      return fetchHubChoice(choice, token, job, { check, onAccess });
    }),
  );
}
