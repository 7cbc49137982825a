// Twins about everyday passages, for the final test. Model-written and model-labelled, in the notation of `training/data/twins.ts`.

/** Each passage with twins of four kinds: an opposite, a negation, the wrong item and the wrong number. */
const PASSAGES_AND_TWINS = `
> The 7:40 to Harwick was packed this morning and arrived 25 minutes late. The buffet car was not open. I ended up standing next to a man with a cello.
What was the train like? = The train was [crowded|empty].
Could passengers buy food? = The buffet car [was not|was] open.
What did the man have with him? = He had a [cello|suitcase].
How late was it? = It was [25|40] minutes late.
> Dr Okafor saw the patient on Friday. The swelling has gone down and the wound is not infected. She prescribed ibuprofen for five days and asked him to come back in two weeks.
How is the swelling? = The swelling has [gone down|gone up].
Is there an infection? = The wound [is not|is] infected.
What was prescribed? = The doctor prescribed [ibuprofen|penicillin].
How long should he take the medicine? = He should take it for [five|two] days.
> Our cabin sleeps six and has a wood stove. The lake is shallow near the jetty, so it suits children. There is no wifi. Guests may borrow the canoe, but the motorboat is private.
What is the water like by the jetty? = The water there is [shallow|deep].
Can I get online there? = The cabin [has no|has] wifi.
What can guests borrow? = Guests can borrow the [canoe|motorboat].
How many people can stay? = Up to [six|eight] people can stay.
> Rovers lost 3-1 at home on Saturday. Their only goal came from Diaz, while the captain, Whitlock, did not play because of a knee injury. About 8,000 fans watched.
How did Rovers do? = Rovers [lost|won] the match.
Was the captain on the pitch? = Whitlock [did not play|played] on Saturday.
Who scored for Rovers? = The goal was scored by [Diaz|Whitlock].
How big was the crowd? = Around [8,000|18,000] people were there.
> Minutes: the committee approved the new budget of 12,000 pounds. Helen will book the venue and Raj will order the food. Alcohol will not be served.
What happened to the budget? = The budget was [approved|rejected].
Will there be drinks? = Alcohol [will not|will] be served.
What is Raj doing? = Raj is in charge of the [food|venue].
How large is the budget? = It comes to [12,000|21,000] pounds.
> This jacket is very light and packs into its own pocket. It is windproof but not waterproof. It comes in navy only and costs 65 euros.
How much does the jacket weigh? = It is a [light|heavy] jacket.
Will it keep the rain out? = It [isn't|is] waterproof.
What colour is it? = The jacket is [navy|black].
What's the price? = The price is [65|85] euros.
> Grandpa kept bees for thirty years. He sold the honey at the market and gave the wax to a neighbour. He never wore gloves, and his bees were remarkably gentle.
What were the bees like? = His bees were [gentle|aggressive].
Did he protect his hands? = He [never|always] wore gloves.
What did the neighbour get? = The neighbour got the [wax|honey].
For how long did he keep bees? = He kept them for [thirty|twelve] years.
> After the update, the app starts faster but uses more battery. Dark mode is not available on tablets yet. The team fixed 14 bugs, most of them in the calendar.
What changed about start-up? = Start-up is now [faster|slower].
Do tablets have dark mode? = Dark mode [is not|is] available on tablets.
Where were most of the bugs? = Most were in the [calendar|camera].
How many bugs were fixed? = They fixed [14|40] bugs.
> Tomorrow will begin foggy, with temperatures falling to 2 degrees by evening. Snow is not expected. The strongest winds will be on the coast, while the hills stay calm.
What will the temperature do? = It will get [colder|warmer] during the day.
Will it snow? = Snow [is not|is] expected tomorrow.
Where will it be windiest? = It will be windiest on the [coast|hills].
What will the evening temperature be? = It will be [2|9] degrees.
> Lena borrowed 40 dollars from Tom to buy a lamp. She hasn't paid him back. The lamp turned out to be too tall for her desk, so it now stands in the hallway.
What was wrong with the lamp? = It was too [tall|short].
Is the debt settled? = Lena [has not paid|has paid] Tom back.
Where is the lamp now? = The lamp is in the [hallway|bedroom].
How much did she borrow? = She borrowed [40|60] dollars.
> The museum's east wing is closed for repairs. Entry is free for children under 12. Large bags are not allowed inside, and can be left in the lockers by the cafe.
Can I visit the east wing? = The east wing is [closed|open] at the moment.
Can I bring my big rucksack in? = Large bags [are not|are] allowed.
Where are the lockers? = They are next to the [cafe|shop].
Who gets in for free? = Children under [12|16] get in free.
> We tried the new Thai place on Mill Road. The curry was delicious, though the service was slow and they don't take cards. Dinner for two came to 48 pounds.
How was the food? = The curry was [very good|very bad].
Can you pay by card? = They [do not accept|accept] cards.
Which street is it on? = The restaurant is on [Mill|Church] Road.
What was the bill? = The bill was [48|84] pounds.
> Applicants need three years of experience. A degree is not required. The role is permanent and based in Bristol, with occasional trips to our Dublin office.
What kind of contract is it? = The job is [permanent|temporary].
Do I need a degree? = You [don't need|need] a degree.
Where is the job? = The job is based in [Bristol|Dublin].
How much experience do they want? = They want [three|five] years.
> Sow the beans in May, 5 cm deep. They like moist soil and do not tolerate frost. Slugs are the main pest; birds mostly leave them alone.
What soil do they prefer? = They prefer [moist|dry] soil.
Can they survive a frost? = The beans [cannot|can] survive frost.
What is the main pest? = The main pest is [slugs|birds].
How deep do I sow them? = Sow them [5|15] cm deep.
> The mechanic says the brakes are worn and must be replaced. The tyres don't need changing. He can do it on Wednesday for 220 dollars, and will lend us a scooter meanwhile.
What state are the brakes in? = The brakes are [worn|new].
What about the tyres? = The tyres [do not need|need] changing.
What will he lend us? = He will lend us a [scooter|van].
What will it cost? = The repair will cost [220|320] dollars.
> Milo is a shy four-year-old greyhound. He gets on with other dogs but can't live with cats. His favourite toy is a rope, and he ignores balls completely.
What is Milo's character? = Milo is rather [timid|bold].
Could he share a home with my cat? = He [cannot|can] live with cats.
What does he like to play with? = He likes playing with a [rope|ball].
How old is he? = He is [four|seven] years old.
> House prices in Elmford dropped by 6 percent last year. Rents did not change. Agents blame the closure of the paper mill rather than interest rates.
Which way did prices move? = Prices went [down|up].
What happened to rents? = Rents [did not change|changed].
What closed? = The paper [mill|shop] closed.
By how much did prices move? = They moved by [6|16] percent.
> The exam lasts 90 minutes and most students found last year's easy. Calculators are not permitted. Write in pen, and use pencil only for diagrams.
What did students think of last year's exam? = Most thought it was [easy|hard].
May I use a calculator? = You [may not|may] use a calculator.
What should I draw diagrams with? = Draw them in [pencil|pen].
How long is the exam? = It takes [90|60] minutes.
> Hi Jo, I've left the spare key under the flowerpot. The boiler is noisy, but don't switch it off. The fish need feeding twice a day. Back on the 19th! Sam
What is the boiler like? = The boiler is [loud|quiet].
What should Jo do about the boiler? = Jo [should not|should] switch it off.
Where is the key? = The key is under the [flowerpot|doormat].
When is Sam back? = Sam returns on the [19th|23rd].
> The trail climbs steeply through pine forest for 4 km and ends at a waterfall. It is not suitable for prams. Mornings are quiet, but it gets busy after lunch.
What is the climb like? = The climb is [steep|gentle].
Can I take a pram? = The trail [is unsuitable|is suitable] for prams.
What is at the end? = At the end there is a [waterfall|castle].
How long is it? = The trail is [4|11] km long.
`;

const KINDS = ['an opposite', 'a negation', 'the wrong item', 'the wrong number'];

let twins = 0;
export const PASSAGES = PASSAGES_AND_TWINS.replace(/^(?=.+ = )/gm, () => `# ${KINDS[twins++ % KINDS.length]}\n`);
