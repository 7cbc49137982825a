// The split rule behind each `tokenizer.ggml.pre` name, as llama.cpp assigns them. Patterns apply one after another;
// both the matches and the text between them go on to the next.

export interface SplitRule {
  patterns: string[];
  /** A word that is in the vocabulary stays whole, whatever the merges would make of it. */
  wholeWords?: boolean;
  /** Add BOS when the file does not say. */
  bos?: boolean;
}

const r = String.raw;
const CONTRACTION = r`'(?:[sStTmMdD]|[rRvV][eE]|[lL][lL])`;
const LEAD = r`[^\r\n\p{L}\p{N}]?`;
const SPACES = r`\s*[\r\n]+|\s+(?!\S)|\s+`;
const UPPER = r`[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]`;
const LOWER = r`[\p{Ll}\p{Lm}\p{Lo}\p{M}]`;
const CJK = '[\u4e00-\u9fa5\u0800-\u4e00\uac00-\ud7ff]+';
const BLOOM = r` ?[^\s()|.,!?…。，、।۔،]+`;

export const GPT2_PATTERN = r`'(?:[stmd]|re|ve|ll)| ?\p{L}+| ?\p{N}+| ?[^\s\p{L}\p{N}]+|\s+(?!\S)`;

/** The GPT-4 pattern, with the given rule for digits. */
const gpt4 = (digits: string): string => r`${CONTRACTION}|${LEAD}\p{L}+|${digits}| ?[^\s\p{L}\p{N}]+[\r\n]*|${SPACES}`;

/** The pattern that also splits where lower case turns to upper case. */
const byCase = (ending: string, digits: string): string =>
  r`${LEAD}${UPPER}*${LOWER}+${ending}|${LEAD}${UPPER}+${LOWER}*${ending}|${digits}| ?[^\s\p{L}\p{N}]+[\r\n/]*|${SPACES}`;

const TABLE: [names: string, rule: SplitRule][] = [
  ['default', { patterns: [r`[\p{P}$+<=>^~|]+`, GPT2_PATTERN, r`\p{N}+`, '[0-9]{3}'] }],
  [
    'gpt-2 phi-2 mpt olmo jais trillion gigachat a.x-4.0 mellum modern-bert granite-docling exaone4 roberta-bpe ' +
      'jina-es jina-de jina-v1-en jina-v2-es jina-v2-de jina-v2-code',
    { patterns: [GPT2_PATTERN] },
  ],
  ['starcoder refact command-r smollm codeshell exaone minerva-7b mellum2', { patterns: [r`\p{N}`, GPT2_PATTERN] }],
  [
    'llama3 llama-v3 llama-bpe falcon3 falcon-h1 midm-2.0 lfm2 jina-v5-nano',
    { patterns: [gpt4(r`\p{N}{1,3}`)], wholeWords: true, bos: true },
  ],
  ['dbrx smaug-bpe chatglm-bpe', { patterns: [gpt4(r`\p{N}{1,3}`)] }],
  ['glm4', { patterns: [gpt4(r`\p{N}{1,3}`)], wholeWords: true }],
  ['qwen2 deepseek-r1-qwen stablelm2 megrez hunyuan kormo solar-open f2llmv2', { patterns: [gpt4(r`\p{N}`)] }],
  ['tekken pixtral', { patterns: [byCase('', r`\p{N}`)], wholeWords: true, bos: true }],
  ['gpt-4o llama4 kanana2 talkie', { patterns: [byCase(`(?:${CONTRACTION})?`, r`\p{N}{1,3}`)] }],
  ['falcon', { patterns: [r`[\p{P}$+<=>^~|\x60]+`, GPT2_PATTERN, '[0-9]{3}'] }],
  ['deepseek-coder', { patterns: [r`[\r\n]`, r`\s?\p{L}+`, r`\s?\p{P}+`, CJK, r`\p{N}`] }],
  [
    'deepseek-v3 hunyuan-dense',
    {
      patterns: [
        r`\p{N}{1,3}`,
        '[\u4e00-\u9fa5\u3040-\u30ff]+',
        r`[!-/:-@\x5b-\x60{-~][A-Za-z]+|[^\r\n\p{L}\p{P}\p{S}]?[\p{L}\p{M}]+| ?[\p{P}\p{S}]+[\r\n]*|${SPACES}`,
      ],
    },
  ],
  [
    'deepseek-llm',
    {
      patterns: [
        r`[\r\n]`,
        // Cased letters, except Georgian's everyday script and the mathematical alphabets.
        r`\s?(?:(?![\u10d0-\u10ff\u2d00-\u2d2d\x{1d400}-\x{1d7cb}])[\p{Lu}\p{Ll}\p{Lt}])+`,
        r`\s?[!-/:-~\uff01-\uff0f\uff1a-\uff5e\u2018-\u201f\u3000-\u3002]+`,
        r`\s+\z`,
        CJK,
        r`\p{N}+`,
      ],
    },
  ],
  ['poro-chat bloom gpt3-finnish', { patterns: [BLOOM] }],
  ['viking', { patterns: [BLOOM, r`\p{N}`] }],
  ['seed-coder', { patterns: [r`${CONTRACTION}|${LEAD}\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+|${SPACES}`] }],
];

export const SPLIT_RULES: ReadonlyMap<string, SplitRule> = new Map(
  TABLE.flatMap(([names, rule]) => names.split(' ').map((name) => [name, rule] as const)),
);

/** The step of a tokenizer.json that splits by a pattern. */
export function splitStep(pattern: string): object {
  return { type: 'Split', pattern: { Regex: pattern }, behavior: 'Isolated', invert: false };
}
