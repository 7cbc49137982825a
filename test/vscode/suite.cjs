// Runs inside VS Code's extension host, against its API, with a tiny model.

const assert = require('node:assert/strict');
const { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const vscode = require('vscode');

const MODELS = join(__dirname, '..', 'fixtures', 'models');
const FIRST_COMMANDS = require('../fixtures/stored/v1/public-names.json').flatMap(
  (name) => /^command (.+)/.exec(name)?.[1] ?? [],
);
const command = (name, ...args) => vscode.commands.executeCommand(`headlight.${name}`, ...args);
const configure = (key, value) => vscode.workspace.getConfiguration('headlight').update(key, value, true);
const problemsIn = ({ uri }) => vscode.languages.getDiagnostics(uri).filter(({ source }) => source === 'Headlight');

async function until(condition) {
  for (let tries = 0; !(await condition()); tries++) {
    assert.ok(tries < 300, `Timed out waiting for ${condition}`);
    await sleep(50);
  }
}

async function hoverAt({ uri }, position) {
  const [hover] = await vscode.commands.executeCommand('vscode.executeHoverProvider', uri, position);
  return (
    hover && {
      text: hover.contents[0].value,
      range: hover.range,
      commands: hover.contents[0].isTrusted?.enabledCommands,
    }
  );
}

/** The run's document in sight, once it shows the end of the answer. */
async function runDocument({ text, tokens }) {
  const { start, end } = tokens.findLast(({ role }) => role === 'response');
  const plain = (own) => own.replace(/[^!-~]/g, '');
  const find = () =>
    vscode.window.visibleTextEditors.find(({ document }) => document.uri.scheme === 'headlight')?.document;
  const question = tokens.filter(({ role }) => role === 'prompt').slice(-4);
  const parts = [text.slice(question[0].start, question.at(-1).end), text.slice(start, end)].map(plain);
  await until(() => parts.every((part) => plain(find()?.getText() ?? '').includes(part)));
  return find();
}

async function edit(content, selection) {
  const editor = await vscode.window.showTextDocument(
    await vscode.workspace.openTextDocument({ content }),
    vscode.ViewColumn.One,
  );
  editor.selection = new vscode.Selection(...selection);
  return editor;
}

const tests = (api, folder) => ({
  async 'every contributed command is registered, and so is every one of version 1'() {
    const registered = await vscode.commands.getCommands();
    const { commands } = require('../../package.json').contributes;
    assert.deepEqual(
      [...commands.map((entry) => entry.command), ...FIRST_COMMANDS].filter((id) => !registered.includes(id)),
      [],
    );
  },

  async 'a model that cannot run leaves the selection as it was'() {
    assert.equal(await command('selectModel', join(MODELS, 'llama.gguf')), join(MODELS, 'llama.gguf'));
    assert.equal(await command('selectModel', join(MODELS, '..', 'vocabulary.gguf')), undefined);
    assert.equal(vscode.workspace.getConfiguration('headlight').get('model'), join(MODELS, 'llama.gguf'));
  },

  async 'the selection is analysed, and each hover covers whole characters'() {
    await edit('skip\r\nWho lit the 🌊\r\nlamp? skip', [1, 0, 2, 5]);
    const report = await command('analyzePrompt');
    assert.ok(report.text.includes('user\nWho lit the 🌊\nlamp?<|im_end|>'));
    const document = await runDocument(report);
    const wave = await hoverAt(document, document.positionAt(document.getText().indexOf('🌊')));
    assert.equal(document.getText(wave.range), '🌊');
    assert.match(wave.text, /Not scored/);
    assert.ok(!document.getText().includes('<|im_start|>'));
    const { text, commands } = await hoverAt(document, document.positionAt(document.getText().indexOf('Answer\n') + 7));
    const [lines, links] = text.split('\n\n');
    assert.match(lines, /^\*\*.+risk \d.*\n.+\nIt considered .+$/);
    assert.match(links, /Why.*Try another word.*Details/);
    assert.ok(commands.every((id) => id.startsWith('headlight.')));
    await command('toggleTemplate');
    await until(() => document.getText().includes('<|im_start|>'));
    await command('toggleTemplate');
  },

  async 'a prompt file runs on its own model and settings, and its faults stop it'() {
    const uri = vscode.Uri.file(join(folder, 'ask.headlight'));
    copyFileSync(join(MODELS, 'gemma3.gguf'), join(folder, 'near.gguf'));
    writeFileSync(
      uri.fsPath,
      '---\nmodel: ./near.gguf\nmaxNewTokens: 3\n---\n[user]\nWho?\n[assistant]\nAnna.\n[user]\nWhen?\n',
    );
    const { model, tokens, turns } = await command('runPromptFile', uri);
    assert.deepEqual([model.family, turns.length], ['Gemma 3', 3]);
    assert.equal(tokens.filter(({ role }) => role === 'response').length, 3);
    const edit = new vscode.WorkspaceEdit();
    edit.insert(uri, new vscode.Position(2, 0), 'temprature: 1\n');
    await vscode.workspace.applyEdit(edit);
    assert.equal(await command('runPromptFile', uri), undefined);
    assert.deepEqual(
      problemsIn({ uri }).map(({ range }) => range.start.line),
      [2],
    );
  },

  async 'a conversation in the editor is scored, and a reply goes on from it'() {
    const turns = ['Who lit it?', 'The keeper.', 'When?', 'At seven.'];
    await edit(
      JSON.stringify(turns.map((content, at) => ({ role: at % 2 ? 'assistant' : 'user', content }))),
      [0, 0, 0, 0],
    );
    const spoken = ({ text, turns: own }) => own.map(({ start, end }) => text.slice(start, end));
    const report = await command('analyzePrompt');
    assert.deepEqual([spoken(report), report.run.response], [turns.slice(0, 3), 'given']);
    await runDocument(report);
    const next = await command('reply', 'Why?');
    assert.deepEqual(spoken(next), [...turns, 'Why?']);
    assert.equal(next.run.reusedTokens, report.tokens.length - 1);
  },

  async 'a file of answers gives a list, and a row opens as a run'() {
    const path = join(folder, 'answers.csv');
    writeFileSync(path, 'id,question,answer\na,Who lit it?,The keeper.\nb,When?,\nc,Where?,In Oslo.\n');
    const rows = await command('checkFile', vscode.Uri.file(path));
    assert.deepEqual([rows.length, rows[0].risk >= rows[1].risk, rows[2].id], [3, true, 'b']);
    const report = await command('openCheckedRow', 3);
    assert.ok(report.text.endsWith('In Oslo.'));
    assert.ok(Math.abs(report.risk.answer - rows.find(({ id }) => id === 'c').risk) < 1e-3);
  },

  async 'reports export in every format, and a trace opens again'() {
    const report = await command('analyzePrompt', 'Where is the mail boat?');
    for (const ending of ['html', 'headlight.json', 'md', 'csv', 'safetensors'])
      await command('exportReport', vscode.Uri.file(join(folder, `run.${ending}`)));
    assert.deepEqual(JSON.parse(readFileSync(join(folder, 'run.headlight.json'), 'utf8')).sinks, report.sinks);
    assert.ok(readFileSync(join(folder, 'run.html'), 'utf8').includes('Where is the mail boat?'));
    const reopened = await command('openTrace', vscode.Uri.file(join(folder, 'run.safetensors')));
    assert.equal(reopened.text, report.text);
    assert.equal(reopened.sinks.rate, report.sinks.rate);
  },

  async 'after the engine dies, the next command starts a new one'() {
    const dead = api.enginePid();
    process.kill(dead, 'SIGKILL');
    await until(() => api.enginePid() === undefined);
    assert.ok((await command('analyzePrompt', 'Is the lamp lit?')).text.includes('Is the lamp lit?'));
    assert.notEqual(api.enginePid(), dead);
  },

  async 'a trained detector scores text in place, until it is edited'() {
    const rows = Array.from({ length: 40 }, (_, i) => ({
      prompt: `What was seen on day ${i}?`,
      response: i % 2 ? 'It was Zanzibar.' : 'It was a tug.',
      label: i % 2,
    }));
    writeFileSync(join(folder, 'rows.jsonl'), rows.map((row) => JSON.stringify(row)).join('\n'));
    assert.match(await command('trainDetector', [join(folder, 'rows.jsonl')]), /\.safetensors$/);
    const editor = await edit('What was seen on day 77?\r\n\r\n  It was Zanzibar.\r\n\r\nLater text', [2, 4, 2, 4]);
    const { document } = editor;
    assert.equal((await command('checkAnswer')).risk.trained, true);
    const hover = await hoverAt(document, new vscode.Position(2, 9));
    assert.match(document.getText(hover.range), /Z/);
    assert.match(hover.text, /risk \d+.*CHARM \d/);
    assert.deepEqual(
      problemsIn(document).map(({ range }) => document.getText(range)),
      ['Zanzibar'],
    );
    for (const [line, character] of [
      [0, 3],
      [2, 0],
      [4, 2],
    ])
      assert.equal(await hoverAt(document, new vscode.Position(line, character)), undefined);
    await editor.edit((builder) => builder.insert(new vscode.Position(0, 0), 'x'));
    await until(() => problemsIn(document).length === 0);
    assert.equal(await hoverAt(document, new vscode.Position(2, 9)), undefined);
  },

  async 'each section joins the run in sight'() {
    await configure('encoder', join(MODELS, 'bert-nli'));
    const first = await command(
      'showMeanings',
      'The ferry was late on that dark Monday. The keeper lit the lamp at the top of the tower.\n\nWho lit it?',
    );
    assert.equal(first.meanings.samples, 8);
    for (const name of ['generateGuarded', 'findFragileTokens', 'findEvidence', 'compareAttention'])
      await command(name);
    const report = await command('compareModels', { bits: 2 });
    assert.equal(report.text, first.text);
    for (const section of ['meanings', 'guard', 'fragility', 'evidence', 'comparison'])
      assert.ok(report[section], section);
  },

  async 'attention models are trained, and the seven that ship are shown'() {
    const request = { folder, attention: ['softpick'], width: 16, steps: 5, seeds: 1, rates: [0.01], batch: 2 };
    assert.equal((await command('trainAttentionModels', request)).mechanisms[0].attention, 'softpick');
    assert.match(readFileSync(join(folder, 'lab.html'), 'utf8'), /softpick/);
    assert.equal((await command('showAttentionModels')).mechanisms.length, 7);
  },

  async 'an answer in a notebook cell is checked against the cell above'() {
    const cells = ['What was seen on day 78?', 'It was Zanzibar.'].map(
      (text) => new vscode.NotebookCellData(vscode.NotebookCellKind.Code, text, 'plaintext'),
    );
    const notebook = await vscode.workspace.openNotebookDocument('jupyter-notebook', new vscode.NotebookData(cells));
    const { document } = notebook.cellAt(1);
    await vscode.window.showNotebookDocument(notebook, {
      viewColumn: vscode.ViewColumn.One,
      selections: [new vscode.NotebookRange(1, 2)],
    });
    await until(async () => {
      await vscode.commands.executeCommand('notebook.cell.edit');
      return vscode.window.activeTextEditor?.document === document;
    });
    assert.ok((await command('checkAnswer')).text.includes('user\nWhat was seen on day 78?<|im_end|>'));
    assert.match((await hoverAt(document, new vscode.Position(0, 9))).text, /risk \d/);
  },
});

/** The outcome goes to a file, because an extension host that dies halfway also exits with 0. */
exports.run = async () => {
  const api = await vscode.extensions.getExtension('headlight.headlight').activate();
  const folder = mkdtempSync(join(tmpdir(), 'headlight-suite-'));
  await configure('maxNewTokens', 6);
  const all = Object.entries(tests(api, folder));
  const outcomes = Object.fromEntries(all.map(([name]) => [name, 'It did not run to its end.']));
  for (const [name, test] of all) {
    outcomes[name] = await test().then(
      () => null,
      (error) => error.stack,
    );
    writeFileSync(process.env.HEADLIGHT_SUITE_RESULTS, JSON.stringify(outcomes));
  }
  rmSync(folder, { recursive: true });
};
