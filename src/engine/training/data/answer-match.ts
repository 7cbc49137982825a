/** Lower case, without accents, punctuation or articles, and with a space on both sides of every word. */
function normalised(text: string): string {
  const plain = text
    .toLowerCase()
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/(?<=\d),(?=\d{3})/g, '');
  const words = plain.match(/[\p{L}\p{N}]+/gu) ?? [];
  const meaningful = words.filter((word) => !/^(a|an|the)$/.test(word));
  return ` ${(meaningful.length > 0 ? meaningful : words).join(' ')} `;
}

/** Whether the response has one of the answers as whole words. */
export function matchesAnswer(response: string, answers: readonly string[]): boolean {
  const said = normalised(response);
  return answers.map(normalised).some((answer) => answer.trim() !== '' && said.includes(answer));
}
