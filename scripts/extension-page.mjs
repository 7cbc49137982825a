// The page that VS Code shows for the extension. VS Code loads a page's pictures and opens its links only over HTTPS,
// never from the .vsix. So vsce points them at the manifest's repository, and a build without one leaves them out.

import { readFileSync, writeFileSync } from 'node:fs';

const [SOURCE, TARGET] = ['media/extension-page.md', 'dist/extension-page.md'];
const PICTURE = /^!\[[^\]]*\]\([^)]+\)\n+/gm;
const LINK = /\[([^\]]+)\]\((?!https:)[^)]+\)/g;

/** The source's paths start at its own folder, and vsce's at the root. */
export function extensionPage(source, isHosted) {
  if (!isHosted) return source.replace(PICTURE, '').replace(LINK, '$1');
  return source.replace(/\]\((?!https:)(\.\.\/)?/g, (_, up) => (up ? '](' : '](media/'));
}

export function writeExtensionPage() {
  const { repository } = JSON.parse(readFileSync('package.json', 'utf8'));
  writeFileSync(TARGET, extensionPage(readFileSync(SOURCE, 'utf8'), Boolean(repository)));
  return TARGET;
}
