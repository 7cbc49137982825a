// Twins about everyday passages, for development. Model-written and model-labelled, in the notation of `training/data/twins.ts`.

export const PASSAGES = `
# everyday passages
> Hi all, quick update from facilities: the lift in block B is out of order until Thursday, so please use the stairs. The one in block A works fine. Deliveries should go to the side entrance.
Which lift is broken? = The lift in block [B|A] is broken.
Where should deliveries go? = They should be taken to the [side|main] entrance.
Can I use the lift in block A? = Yes, that lift is [working|broken].
> I bought these headphones last month. The sound is superb and the battery lasts about 30 hours, but the headband feels flimsy and the case doesn't close properly.
What does the reviewer think of the sound? = The reviewer thinks the sound is [superb|awful].
How long does the battery last? = It lasts for roughly [30|13] hours.
Is there a problem with the case? = The case [does not close|closes] properly.
> Preheat the oven to 180 degrees. Whisk three eggs with the sugar, fold in the flour, and bake for 25 minutes. Let the cake cool before adding the icing.
How many eggs do I need? = You need [three|five] eggs.
What do I whisk the eggs with? = Whisk them with the [sugar|flour].
When does the icing go on? = Add the icing once the cake is [cool|hot].
> The council voted on Monday to keep the swimming pool open for another year. The ice rink, which loses more money, will shut in April. No jobs will be lost.
What is closing? = The [ice rink|swimming pool] is closing.
Will anybody lose their job? = Jobs [will not|will] be lost.
When did the council vote? = The vote took place on [Monday|Friday].
> Ben forgot his umbrella, so he got soaked on the way to school. His teacher lent him a jumper, and his friend Aisha shared her lunch with him.
What did Ben forget? = Ben forgot his [umbrella|lunch].
What did the teacher lend him? = The teacher lent him a [jumper|coat].
What state was Ben in when he got to school? = He was very [wet|dry].
> Your order #4471 has shipped. It contains two pillows and one duvet. The curtains you ordered are out of stock and have been refunded.
How many pillows are coming? = The parcel has [two|four] pillows in it.
What was refunded? = The [curtains|pillows] were refunded.
Has my order shipped? = Your order [has|has not] shipped.
> The flat is on the third floor and has no balcony. Rent is 950 a month, which includes heating but not electricity. Cats are welcome.
Does the flat have a balcony? = The flat [has no|has a] balcony.
What does the rent include? = The rent includes [heating|electricity].
How much is the rent? = The rent comes to [950|590] a month.
> Patient reports a mild headache since Sunday. No fever. Blood pressure is normal. Advised to rest and to return in ten days if it has not improved.
How bad is the headache? = The headache is [mild|severe].
Does the patient have a fever? = The patient [does not have|has] a fever.
When should they come back? = They should come back in [ten|three] days if it is no better.
> Rovers beat City 3-1 last night in front of 12,000 fans. Okafor scored twice, and the goalkeeper, Lindqvist, saved a penalty.
How did Rovers do? = Rovers [won|lost] the match.
Who saved a penalty? = The penalty was saved by [Lindqvist|Okafor].
How big was the crowd? = There were [12,000|20,000] fans.
> Tomorrow starts foggy, with sunshine by lunchtime. Winds stay light. Expect a high of 17 degrees, and frost overnight in the hills.
What will the morning be like? = The morning will be [foggy|stormy].
How windy will it be? = Winds will be [light|strong].
What is the top temperature? = It will reach [17|27] degrees.
> Version 2.4 fixes the crash on startup and adds a dark theme. Export to PDF has been removed. The update is optional.
What does the new version add? = It adds a [dark|light] theme.
Do I have to install it? = The update is [optional|compulsory].
What happened to PDF export? = PDF export was [removed|improved].
> Grandma keeps bees behind the orchard. She sells the honey at the Saturday market and gives the wax to her neighbour, who makes candles.
What does she sell? = She sells [honey|candles] at the market.
Who gets the wax? = Her [neighbour|daughter] gets the wax.
What does Grandma keep? = She keeps [bees|hens].
> Visitors must sign in at reception. Photography is not permitted in the galleries, though sketching is encouraged. Children under 12 get in free.
May I take photos? = Photography is [not allowed|allowed] in the galleries.
Who gets in free? = Children under [12|16] do.
Where do I sign in? = You sign in at [reception|the cafe].
> After a slow start, the bakery's second year was profitable. Bread made up most of its sales, while cakes sold poorly. The owner plans to open a second shop in Leeds.
What sold best? = [Bread|Cake] sold best.
How did the cakes sell? = The cakes sold [badly|well].
Where will the new shop be? = The new shop is planned for [Leeds|York].
> The 8:15 to Bristol is delayed by twenty minutes and will now depart from platform 6. There is no buffet car on this service.
Which platform? = It leaves from platform [6|2].
Is the train on time? = The train is running [late|early].
Is there a buffet car? = There [isn't|is] a buffet car on the train.
> Lena wanted to paint the bedroom yellow, but Omar talked her into blue. They finished in a weekend and left the ceiling white.
What colour did the bedroom end up? = The bedroom ended up [blue|yellow].
How long did the job take? = It took them a [weekend|month].
What about the ceiling? = They left the ceiling [white|black].
> This fern likes shade and damp soil. Water it twice a week, and never put it next to a radiator. It is harmless to pets.
Where does the fern like to be? = It likes to be in the [shade|sun].
Is it safe for my cat? = The fern is [safe|toxic] for pets.
How should the soil be? = Keep the soil [moist|dry].
> Minutes: Priya presented the budget, which was approved. The office move was postponed. Daniel will book the venue for the summer party.
What happened to the budget? = The budget was [approved|rejected].
Who is booking the venue? = [Daniel|Priya] is booking it.
Is the office move going ahead now? = The move has been [postponed|completed].
> The trail is 14 kilometres long and mostly flat. There is drinking water at the halfway hut, but no toilets. Dogs must be kept on a lead.
How long is the trail? = The trail is [14|40] kilometres long.
Is it hilly? = It is mostly [flat|steep].
What can I get at the hut? = You can get [water|food] there.
> Police said the thieves entered through a skylight and took only the silver. The paintings were left untouched, and the alarm never went off.
How did the thieves get in? = They got in through a [skylight|tunnel].
What was stolen? = They stole the [silver|paintings].
Did the alarm sound? = The alarm [did not go|went] off.
> Marco has worked here for nine years. He began in the warehouse and now runs the sales team. He speaks Italian and some Polish.
Where did Marco start? = He started in the [warehouse|kitchen].
How long has he been with the company? = He has been there for [nine|two] years.
Which team does he lead? = He leads the [sales|design] team.
> The warranty covers parts for two years. It does not cover water damage. To make a claim you need the receipt, but not the original box.
Is water damage covered? = Water damage [is not|is] covered.
What do I need for a claim? = You need the [receipt|box].
How long are parts covered? = Parts are covered for [two|five] years.
> We stayed four nights. The room was spotless and the staff were lovely, although the street outside was noisy. Breakfast was overpriced.
Was the room clean? = The room was very [clean|dirty].
What was the street like? = The street was [noisy|peaceful].
Sum up the review. = A clean room and [friendly|rude] staff, but a noisy street and a pricey breakfast.
> In the trial, 240 volunteers took either the drug or a placebo. Those on the drug slept longer, but their memory did not improve. Side effects were rare.
How many people took part? = The trial had [240|420] volunteers.
What did the drug do to memory? = Memory [did not improve|improved] on the drug.
Were there many side effects? = Side effects were [uncommon|frequent].
> Dear parents, the trip to the aquarium is on 9 May. Pupils should bring a packed lunch and a raincoat. Please do not send money or phones.
Where is the trip going? = The class is going to the [aquarium|zoo].
What should my child bring? = A packed lunch and a [raincoat|phone].
When is it? = The trip is on 9 [May|June].
> The mechanic replaced the brakes and topped up the oil. He said the tyres would last another winter. The bill came to 310 pounds.
What was replaced? = The mechanic replaced the [brakes|tyres].
What did it cost? = It cost [310|130] pounds.
Do the tyres need changing now? = They [do not need|need] changing yet.
> Sofia missed the last bus, so she walked home along the canal. It was after midnight when she got in, and everyone was asleep.
How did Sofia get home? = She [walked|drove] home.
Did she catch the bus? = She [missed|caught] the last bus.
Was anyone up? = Everyone was [asleep|awake] when she got in.
> To reset the router, hold the button on the back for 15 seconds. The light turns amber and then green. Your password will be erased, but the firmware is kept.
Where is the button? = The button is on the [back|front] of the router.
How long do I hold it? = Hold it down for [15|50] seconds.
What gets erased? = The reset erases your [password|firmware].
> House prices in the region fell for a third month, while rents kept climbing. Analysts blame high interest rates. Few expect a recovery this year.
What are house prices doing? = House prices are going [down|up].
And rents? What is happening to them? = Rents are [rising|falling].
What do analysts blame? = They blame high [interest rates|taxes].
> The choir rehearses on Wednesday evenings in the school hall. You don't have to read music, and there is no audition. We are short of tenors.
When are rehearsals? = Rehearsals are on [Wednesday|Sunday] evenings.
Do I need to audition? = You [don't need|need] to audition.
Which voices do they need? = They need more [tenors|sopranos].
> The puppy we adopted is shy with strangers but gentle with children. She hates the vacuum cleaner and will do anything for cheese.
How is she with children? = She is [gentle|aggressive] with children.
What is her favourite treat? = She loves [cheese|carrots].
How does she feel about the vacuum cleaner? = She [hates|loves] it.
> The museum's east wing, designed by Hanna Weiss, opened in 1998. Its glass roof was added eleven years later by the engineer Tomas Reyl.
Who designed the east wing? = The east wing was designed by [Hanna Weiss|Tomas Reyl].
What is the roof made of? = The roof is made of [glass|slate].
When did the wing open? = It opened in [1998|1989].
> Staff may work from home on two days a week. Fridays must be spent in the office. Overtime is unpaid, but can be taken as leave.
Is overtime paid? = Overtime is [not paid|paid].
Which day must I be in the office? = You must be in on [Fridays|Mondays].
How many days can I work from home? = Up to [two|three] days a week.
> Jorge ordered a large pizza with olives and no onions. The driver brought a small one, and it was an hour late, so the shop gave him a voucher.
What size did he receive? = He received a [small|large] pizza.
What topping did he ask for? = He asked for [olives|onions].
How did the shop make up for it? = The shop gave him a [voucher|refund].
> The river burst its banks on Tuesday, flooding 60 homes. Nobody was hurt. The bridge remains closed, but the school has reopened.
Was anyone injured? = [Nobody|Somebody] was injured.
What is still closed? = The [bridge|school] is still closed.
How many homes flooded? = The flood reached [60|600] homes.
> The novel follows a retired spy who lives in Lisbon. Critics praised its dialogue but found the ending predictable. It is the author's fourth book.
Who is the main character? = The main character is a retired [spy|judge].
What did critics make of the ending? = They found the ending [predictable|surprising].
Is it a debut? = No, it is the author's [fourth|second] book.
> The nightly backup failed because the disk was full. No data was lost. Kim deleted the old logs, and the job succeeded on the second attempt.
Why did the backup fail? = It failed because the disk was [full|missing].
What did Kim delete? = Kim deleted the old [logs|backups].
Did the retry work? = The second attempt [succeeded|failed].
> Our gym opens at 6 on weekdays and at 8 at weekends. Towels are provided, but you must bring your own padlock. The sauna is for adults only.
When does it open on weekdays? = On weekdays it opens at [6|8].
What do I have to bring? = Bring your own [padlock|towel].
Can children use the sauna? = Children [cannot|can] use the sauna.
> Nora planted tomatoes and beans this spring. The beans thrived, but slugs ate most of the tomatoes. Next year she will try a greenhouse.
Which crop did well? = The [beans|tomatoes] did well.
What ate the tomatoes? = They were eaten by [slugs|birds].
Summarise the text. = Nora's beans did well, but she [lost|harvested] most of her tomatoes.
> The ferry takes 45 minutes and runs all year. Bicycles travel free. Tickets are cheaper online than at the harbour.
How long is the crossing? = The crossing takes [45|90] minutes.
Where are tickets cheaper? = They are cheaper [online|at the harbour].
Do I pay for my bike? = You [do not pay|pay] for a bicycle.
> Mr Adeyemi, the landlord, agreed to repair the boiler but refused to replace the windows. The tenants have lived there since 2019.
What will be repaired? = The [boiler|windows] will be repaired.
What did he say about the windows? = He [refused|agreed] to replace them.
Since when have the tenants lived there? = They moved in in [2019|2009].
> The exam has two parts. The written part lasts ninety minutes, and dictionaries are forbidden. The oral part is short and counts for a quarter of the mark.
Can I bring a dictionary? = Dictionaries are [banned|permitted].
How many parts are there? = The exam has [two|three] parts.
Is the oral part long? = The oral part is [short|long].
> Wash this jumper by hand in cold water. Do not tumble dry it. It is made of wool, and may shrink if ironed.
What water should I use? = Use [cold|warm] water.
Can it go in the dryer? = You [must not|can] tumble dry it.
What is it made of? = The jumper is made of [wool|silk].
> The startup raised 4 million euros and hired fifteen engineers. It has customers in Spain and France, but has yet to make a profit.
How much did it raise? = It raised [4|15] million euros.
Is it profitable? = It [is not|is] profitable so far.
Where are its customers? = Its customers are in Spain and [France|Germany].
`;
