import * as vscode from 'vscode';
import { formatBytes } from '../../protocol/format';
import { AccessError } from '../../setup/hub';
import { fetchHubChoice, isHubId, listHubChoices } from '../../setup/hub-models';
import { withProgress } from '../notices';

const TOKEN_KEY = 'huggingface-token';
const TITLE = 'Headlight: Fetch from the hub';

/** Asks for an id and a file, and for an access token only if the hub turns the request down. */
export async function fetchFromHub(secrets: vscode.SecretStorage): Promise<string | undefined> {
  const validateInput = (text: string): string | undefined =>
    isHubId(text.trim()) ? undefined : 'An id looks like owner/name.';
  const id = (
    await vscode.window.showInputBox({
      title: TITLE,
      prompt: "The model's id",
      placeHolder: 'Qwen/Qwen3-0.6B-GGUF',
      ignoreFocusOut: true,
      validateInput,
    })
  )?.trim();
  if (!id) return undefined;

  const withToken = async <T>(attempt: (token: string | undefined) => Promise<T>): Promise<T> => {
    try {
      return await attempt(await secrets.get(TOKEN_KEY));
    } catch (error) {
      if (!(error instanceof AccessError)) throw error;
      const prompt = `The hub refused ${id}. If it is gated or private, enter an access token; it is kept in VS Code's secret storage.`;
      const token = (
        await vscode.window.showInputBox({ title: TITLE, prompt, password: true, ignoreFocusOut: true })
      )?.trim();
      if (!token) throw error;
      const result = await attempt(token);
      await secrets.store(TOKEN_KEY, token);
      return result;
    }
  };
  const choices = await withToken((token) => listHubChoices(id, token));
  const items = choices.map((choice) => ({ label: choice.label, description: formatBytes(choice.bytes), choice }));
  const picked = await vscode.window.showQuickPick(items, {
    title: TITLE,
    placeHolder: 'Which one to download',
    ignoreFocusOut: true,
  });
  return picked && withToken((token) => withProgress((job) => fetchHubChoice(picked.choice, token, job)));
}
