// English word lists for the portable detector. Its weights depend on them, so a change here needs new weights.

const setOf = (text: string): Set<string> => new Set(text.trim().split(/\s+/));

/** Strips the common endings, so that the forms of a word mostly meet. `lower` is in lower case. */
export function stemOf(lower: string): string {
  const number = NUMBER_WORDS.indexOf(lower);
  if (number >= 0) return String(number);
  if (/\d/.test(lower)) return lower.replace(/,|(?<=\d)(st|nd|rd|th)$/g, '');
  const word = IRREGULAR.get(lower) ?? lower.replace(/'s$/, '');
  const root =
    word.length > 3 ? word.replace(/(?<=..)i(es|ed)$/, 'y').replace(/(?<=...)(ing|ed|ly|(?<!s)s)$/, '') : word;
  return root.length > 3 ? root.replace(/e$/, '').replace(/([^aeiou])\1$/, '$1') : root;
}

const NUMBER_WORDS = [
  ...setOf(`zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen
    seventeen eighteen nineteen twenty`),
];

const IRREGULAR = new Map(
  `wrote:write written:write built:build made:make bought:buy sold:sell won:win lost:lose paid:pay found:find sent:send
  began:begin begun:begin took:take taken:take gave:give given:give went:go gone:go goes:go came:come ran:run rose:rise
  risen:rise fell:fall fallen:fall grew:grow grown:grow drove:drive driven:drive taught:teach kept:keep held:hold led:lead
  said:say told:tell saw:see seen:see ate:eat sang:sing sung:sing spoke:speak spoken:speak brought:bring caught:catch
  chose:choose flew:fly met:meet slept:sleep stood:stand wore:wear forgot:forget died:die men:man women:woman
  children:child gray:grey colour:color`
    .split(/\s+/)
    .map((pair) => pair.split(':') as [string, string]),
);

export const FUNCTION_WORDS =
  setOf(`a about according across actually additionally against all along already also although
  am among an and another any are around as at based be because been being between both but by called can could did do does
  doing done during each either etc even every for from further get gets got had has have having he he's her here here's hers
  him his how however i i'd i'll i'm i've if in including indeed into is it it's its itself just known let's located may me
  might much must my named of on onto or other others our own per quite rather really shall she she's should since so some
  something specifically still such than that that's the their them then there there's therefore these they they're this
  those though through thus to too toward towards until upon us very via was we we're were what what's when where whereas
  whether which while who whom whose why will with within would yet you you'll you're you've your`);

/** Words about the task, which say nothing of its subject. */
export const TASK_WORDS =
  setOf(`answer answers question questions passage passages context text article output q briefly
  brief please thanks hi sentence sentences words few following background provided mentioned mentions states stated
  information response summary quick help check fact`);

export const NEGATION = /^(no|not|never|none|neither|nor|cannot|nobody|nothing|without|\w+n't)$/;
export const AUXILIARIES = setOf(
  'am is are was were do does did has have had can could may might must shall should will would',
);
export const PERSONAL = setOf(
  `i i'd i'll i'm i've me my we we're we'll our us let's you you'll you're you've your please`,
);
export const HEDGES = setOf('may might could perhaps maybe try consider usually often sometimes probably if should');
export const REFUSAL =
  /\b(unable to|sorry|cannot (answer|tell|provide)|(not|n't) (know|say|tell|mention|specif|provide|state|contain))/i;

/** Clauses in which an assistant speaks of itself. */
export const BOILERPLATE = new RegExp(
  [
    "sorry (for|to hear)|^(i'm|i am) (so |very )?sorry$|apologi[sz]e for",
    'as an? (\\w+ ){0,2}(ai|chatbot|assistant|language model)\\b',
    "(i'm|i am|i'd be) (here|happy|glad) to|let me know|hope (this|that) helps|feel free to ask",
  ].join('|'),
);

export const QUESTION_WORDS = setOf('what which who whom whose when where why how');
export const CREATIVE_VERBS =
  setOf(`write compose draft create make invent imagine suggest recommend brainstorm generate
  think say greet wish congratulate thank apologise apologize continue start rewrite rephrase translate fix implement code
  come pick plan propose reply respond introduce`);
export const REQUEST_VERBS =
  setOf(`tell give name list describe explain summarise summarize sum show state define answer
  compare shorten put provide briefly please identify extract`);
export const CREATIVE_NOUNS =
  setOf(`poem poetry verse haiku rhyme limerick couplet song lyrics story tale joke riddle greeting
  wish toast message note letter email card slogan title idea ideas tip tips advice recipe function code program script query
  class loop example hello hi hey thanks tweet caption`);

/** Members of one class exclude each other in most statements. */
const CLASSES = [
  'red green blue yellow white black orange grey pink brown purple violet silver gold',
  'monday tuesday wednesday thursday friday saturday sunday weekday weekend',
  'january february march april june july august september october november december',
  'spring summer autumn winter',
  'north south east west northern southern eastern western',
  'morning afternoon evening night noon midnight',
  'second minute hour day week month year decade century',
  'first third fourth fifth sixth last',
  'hundred thousand million billion dozen once twice half',
  'mother father sister brother son daughter aunt uncle wife husband cousin grandmother grandfather niece nephew',
  'wood oak steel iron brick glass copper plastic stone concrete marble cotton wool leather paper',
  'dog cat horse cow sheep pig bird fish rabbit goat chicken',
  'car bus train bicycle bike boat plane taxi truck tram ferry',
  'tea coffee milk water juice wine beer',
  'kitchen bedroom bathroom garden garage attic basement hall office',
];

const OPPOSITES = `open/closed,shut hot,warm/cold,cool big,large,huge/small,tiny,little long,tall/short high/low wide,broad/narrow
  deep/shallow heavy/light fast,quick,quickly/slow early/late old,ancient/new,young,modern good,excellent,great,well/bad,poor,terrible
  better,best/worse,worst more,most,many/less,fewer,least,few higher,larger,bigger,longer,taller/lower,smaller,shorter
  older/younger,newer faster/slower earlier/later largest,biggest,highest,longest/smallest,lowest,shortest cheaper/dearer
  rise,increase,grow,raise,climb,gain,improve,expand,double/fall,decrease,drop,decline,shrink,cut,reduce,lower,worsen,halve
  win,beat,victory/lose,defeat pass,succeed,success,successful/fail,failure accept,approve,agree/reject,refuse,decline,deny
  allow,permit/forbid,forbidden,ban,prohibit buy/sell lend/borrow start,begin/end,finish,stop,cancel arrive/leave,depart
  love,like,enjoy/hate,dislike happy,glad,pleased,delighted/sad,angry,unhappy,upset safe,harmless/dangerous,toxic,harmful,poisonous
  clean/dirty wet,rainy,rain/dry,sunny full/empty cheap,free/expensive,costly rich/poor strong/weak hard/soft,easy easy,simple/difficult
  quiet,silent,calm/loud,noisy bright,light/dark,dull thick/thin sweet/sour,bitter,salty alive,live,survive/dead,die true,correct/false,wrong
  left/right up/down above,over/below,under before/after inside,indoors/outside,outdoors top/bottom front/back near,close/far
  always,often/never,rarely,seldom all,everyone,everybody/none,nobody present/absent public/private positive/negative profit/loss
  add,include/remove,exclude remember/forget hire/fire,dismiss push/pull guilty/innocent friendly,polite,kind/rude broken,damaged/intact,fixed
  save/destroy support/oppose praise/criticise,criticize required,mandatory/optional common/rare same/different asleep,sleep/awake
  man,boy,male/woman,girl,female sit/stand healthy/sick,ill smooth/rough fresh/stale on/off upstairs/downstairs enable/disable`;

const CLASS_OF = new Map(CLASSES.flatMap((members, index) => members.split(' ').map((word) => [stemOf(word), index])));
const OPPOSITES_OF = new Map<string, Set<string>>();
for (const entry of OPPOSITES.split(/\s+/)) {
  const sides = entry.split('/').map((side) => side.split(',').map(stemOf));
  sides.forEach((side, index) => {
    for (const stem of side) OPPOSITES_OF.set(stem, new Set([...(OPPOSITES_OF.get(stem) ?? []), ...sides[1 - index]!]));
  });
}

export function classOf(stem: string): number | undefined {
  return CLASS_OF.get(stem);
}

export function hasOpposite(stem: string): boolean {
  return OPPOSITES_OF.has(stem);
}

export function areOpposites(a: string, b: string): boolean {
  const isNegated = (long: string, short: string): boolean =>
    short.length > 2 && long.endsWith(short) && /^(un|in|im|il|ir|dis|non)$/.test(long.slice(0, -short.length));
  return OPPOSITES_OF.get(a)?.has(b) === true || isNegated(a, b) || isNegated(b, a);
}

/** Frequent in other languages that are written in Latin letters, and not in English. */
export const FOREIGN_WORDS =
  setOf(`le la les des du une est et sont dans pour avec qui que quelle quel je vous il elle el los las una es
  y por con del se cual der die das und ist ein eine nicht von mit ich sie wurde ist wer di che della sono gli nao uma da em
  het een van zijn och att det ar jest sie nie na de en`);
