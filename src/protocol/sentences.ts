// Where the sentences of a text are. A line break ends one too.

export interface TextRange {
  start: number;
  end: number;
}

/** A full stop after these, or after the number of a list's item, ends no sentence. */
const ABBREVIATION = /(^\s*\d{1,3}|(^|\P{L})(\p{Lu}|Mrs?|Ms|Dr|Prof|St|Mt|Jr|Sr|No|vs|c|ca|e\.g|i\.e))\. *$/u;

const segmenter = new Intl.Segmenter('en', { granularity: 'sentence' });

/** Without the white space around them. */
export function sentencesOf(text: string): TextRange[] {
  const sentences: TextRange[] = [];
  let goesOn = false;
  for (const { segment, index } of segmenter.segment(text)) {
    const [start, end] = [index + segment.length - segment.trimStart().length, index + segment.trimEnd().length];
    if (start >= end) goesOn = false;
    else {
      if (goesOn) sentences.at(-1)!.end = end;
      else sentences.push({ start, end });
      goesOn = ABBREVIATION.test(text.slice(sentences.at(-1)!.start, index + segment.length));
    }
  }
  return sentences;
}
