// Everyday passages with twins about them, model-written and model-labelled. `twins.ts` describes the notation.

export const PASSAGES = `
# passages
> The library is open on Saturdays but closed on Sundays. Members may borrow six books at a time, and late returns cost 20 cents a day.
Can I go to the library on Sunday? = No, the library is [closed|open] on Sundays.
How many books may members borrow? = Members may borrow [six|ten] books at a time.
What do late returns cost? = You pay [20|50] cents for each day.
> Nadia ordered the soup and Tom ordered the fish. The soup arrived cold, so the waiter did not charge for it.
What did Tom order? = Tom ordered the [fish|soup].
How was the soup? = The soup was [cold|hot] when it came.
Was the soup charged for? = The waiter [did not charge|charged] for the soup.
> Our flight leaves from gate 14 at 9:40 in the morning. Hand luggage is free, but each checked bag costs 35 euros.
Which gate do we need? = You need gate [14|35].
Is hand luggage free? = [Yes|No], hand luggage is [free|not free].
When does the flight leave? = It leaves in the [morning|evening].
> Sales rose by 8 percent in March after falling for two months. The board credited the new website, and decided to hire more staff.
What happened to sales in March? = Sales [increased|decreased] in March.
What did the board decide? = The board decided to [hire|dismiss] staff.
Summarise this. = Sales [rose|fell] by 8 percent in March, which the board put down to the new website.
> Take one tablet twice a day with food. Do not drive after taking it. Keep the bottle in a cool, dark place.
How often do I take it? = Take one tablet [twice|once] a day.
May I drive afterwards? = You [should not|should] drive after taking it.
Where do I keep the bottle? = Somewhere [cool|warm] and dark.
> The old bridge was built of stone in 1874. It was designed by Karin Aalto and repaired by Jonas Berg after the flood of 1952.
Who designed the bridge? = The bridge was designed by [Karin Aalto|Jonas Berg].
What is it made of? = It is made of [stone|steel].
When was it built? = It was built in [1874|1952].
> Mia has a grey cat called Pepper and a brown dog called Biscuit. The cat sleeps in the kitchen, and the dog sleeps in the hall.
What colour is the cat? = The cat is [grey|brown].
What is the dog's name? = Her dog is named [Biscuit|Pepper].
Where does the dog sleep? = The dog sleeps in the [hall|garden].
> The update fixes the login bug, but it does not fix the slow search. It needs a restart and takes about five minutes.
Does the update fix the search? = The update [does not fix|fixes] the slow search.
How long does it take? = About [five|fifteen] minutes.
What gets fixed? = It fixes the [login|printing] bug.
> The Rovers beat the Falcons 3 to 1 on Friday. Okafor scored twice, and Lindqvist was sent off in the second half.
Who won? = The [Rovers|Falcons] won the match.
Who was sent off? = [Lindqvist|Okafor] was sent off.
How did the Falcons do? = The Falcons [lost|won] on Friday.
> Heat the oven to 180 degrees. Mix the flour with two eggs and a little milk, then bake for 25 minutes. The recipe uses no sugar.
How long does it bake? = Bake it for [25|45] minutes.
Is there sugar in it? = The recipe [has no|has] sugar.
What goes in with the flour? = Two eggs and some [milk|butter].
> The flat is on the third floor and has no lift. The rent is 900 a month, which includes water but not electricity. Pets are allowed.
Are pets allowed? = Pets are [allowed|forbidden] in the flat.
What does the rent include? = The rent includes [water|electricity].
Is there a lift? = There is [no|a] lift.
> Tomorrow will be dry and sunny in the south, with heavy rain in the north. Winds will be light.
What will the weather be in the south? = The south will be [sunny|rainy].
Where will it rain? = It will rain in the [north|south].
Will it be windy? = The winds will be [gentle|strong].
> Priya passed her driving test at the second attempt. Her brother Arun failed his, and will try again in June.
Did Priya pass? = Yes, Priya [passed|failed] her test.
Who is Arun? = Arun is Priya's [brother|husband].
When will Arun try again? = He will try again in [June|January].
> The council approved the new park and rejected the car park. Work starts in spring and should cost 2 million pounds.
What happened to the car park? = The car park was [turned down|approved].
What will it cost? = It should cost 2 [million|billion] pounds.
Sum up the decision. = The council approved a new park, and work starts in spring.[| The mayor called it a victory for local families.]
> The museum's east wing shows paintings, and its west wing shows coins. Photography is not permitted. Children enter for free.
What is in the west wing? = The west wing has [coins|paintings].
Can I take photos? = Photography is [not permitted|permitted].
Do children pay? = Children [do not have|have] to pay.
> Hi team, the meeting has moved from Tuesday to Thursday. We will be in room 12. Please bring your laptops. Thanks, Olga
When is the meeting now? = The meeting is now on [Thursday|Tuesday].
What should people bring? = They should bring their [laptops|passports].
Who sent the message? = It was sent by [Olga|Maria].
> The trial had 240 patients. Those on the drug slept longer than those on the placebo, and none reported serious side effects.
How many patients took part? = The trial included [240|420] patients.
How did the drug affect sleep? = Patients on the drug slept [more|less] than the others.
Were there serious side effects? = [Nobody|Everybody] reported serious side effects.
> Ben bought three apples and five pears at the market. He forgot the bread, so he went back in the afternoon.
How many pears did Ben buy? = Ben bought [five|three] pears.
What did he forget? = He forgot the [bread|cheese].
Did he remember the bread? = He [forgot|remembered] the bread.
> The hotel room was clean and quiet, but the bed was too hard. Breakfast was excellent and the staff were friendly.
What was the room like? = The room was clean and [quiet|noisy].
What did the guest think of breakfast? = The guest thought breakfast was [very good|terrible].
Summarise the review. = The guest liked the room, the breakfast and the staff, but found the bed too [hard|soft].
> Harlow Foods was started by Denise Carver in Leeds. Its first chef was Marco Bellini, and its accounts were kept by Ruth Adler.
Who started the company? = It was started by [Denise Carver|Marco Bellini].
Who kept the accounts? = [Ruth Adler|Denise Carver] kept the accounts.
Where did it begin? = The company began in [Leeds|Bristol].
> The ferry runs every hour in summer and only twice a day in winter. Bicycles travel free. Cars must be booked ahead.
How often does it run in summer? = In summer it runs every [hour|week].
What must be booked? = [Cars|Bicycles] must be booked in advance.
Do I pay for a bicycle? = [No|Yes].
> The warranty lasts two years and covers the motor. It does not cover the battery or damage from water.
Is the battery covered? = The battery [isn't|is] covered.
How long is the warranty? = The warranty is valid for [2|5] years.
What does it cover? = It covers the [motor|battery].
> When Lena got home the door was locked and the lights were off. She found the key under a blue flowerpot.
How did Lena find the door? = The door was [locked|unlocked].
Where was the key? = The key was under a [flowerpot|doormat].
Were the lights on? = The lights were [off|on].
> The server stores logs for 30 days and backups for 90 days. Logs are not encrypted. Only administrators can delete a backup.
How long are backups kept? = Backups are kept for [90|30] days.
Are the logs encrypted? = The logs are [not encrypted|encrypted].
Who can delete a backup? = Only [administrators|customers] can.
> The lake is shallow and warm, so it is safe for swimming. The river is deep and fast, and swimming there is banned.
Is the lake safe? = The lake is [safe|dangerous] for swimming.
Describe the river. = The river is [deep|shallow] and flows quickly.
Where is swimming banned? = Swimming is banned in the [river|lake].
> Mr Osei teaches chemistry on Mondays, and Ms Novak teaches history on Wednesdays. Both classes start at ten.
What does Ms Novak teach? = Ms Novak teaches [history|chemistry].
Who teaches chemistry? = Chemistry is taught by Mr [Osei|Patel].
When do classes start? = They begin at [ten|nine].
> The parcel was sent on 4 May and arrived on 9 May. The box was damaged, but the vase inside was intact.
When did the parcel arrive? = It arrived on [9|4] May.
What state was the vase in? = The vase was [unharmed|broken].
What was in the box? = There was a [vase|lamp] in the box.
> Hugo never drinks coffee. He always has green tea at breakfast, and he walks to work unless it snows.
Does Hugo drink coffee? = Hugo [never|often] drinks coffee.
How does he get to work? = He usually [walks|drives] to work.
What does he have at breakfast? = He has [green|black] tea.
> The factory in Gdansk employs 450 people and makes chairs. The smaller one in Brno employs 120 and makes tables.
How many people work in Brno? = The Brno factory employs [120|450] people.
What is made in Gdansk? = The Gdansk factory produces [chairs|tables].
Give me the gist. = There are two factories: one in Gdansk makes chairs, and one in Brno makes tables.[| Both export mainly to Germany.]
> Tickets are cheap on weekdays and expensive at weekends. They cannot be refunded, though they can be exchanged once.
Can I get a refund? = Tickets [cannot|can] be refunded.
What are prices like on weekdays? = On weekdays tickets are [inexpensive|expensive].
How often can I exchange one? = You can exchange it [once|twice].
> The fire began in the garage shortly after midnight. Nobody was hurt, and firefighters saved the house, but the car was destroyed.
Where did the fire start? = The fire started in the [garage|kitchen].
Was anyone hurt? = [No one was|Two people were] hurt.
What happened to the house? = The house was [saved|destroyed].
> Sofia lent her bicycle to Daniel, who returned it a week later with a new bell. She was delighted.
Who borrowed the bicycle? = [Daniel|Sofia] borrowed the bicycle.
How did Sofia feel? = She was [happy|angry].
What was new on it? = It had a new [bell|saddle].
> This plant likes shade and needs little water. Its leaves are poisonous to cats. It flowers in late autumn.
How much water does it need? = It needs [little|plenty of] water.
Is it safe for cats? = Its leaves are [toxic|harmless] to cats.
When does it flower? = It blooms in late [autumn|spring].
> The novel follows a young nurse named Ilse who leaves Vienna for Chile. Critics praised it, but it sold poorly.
What is Ilse's job? = Ilse is a [nurse|teacher].
Where does she go? = She moves to [Chile|Vienna].
How did the book sell? = The book sold [badly|well].
> To reset the router, hold the red button for ten seconds. The light turns orange, then white. Do not unplug it meanwhile.
Which button do I hold? = Hold the [red|white] button.
Should I unplug it? = [Do not unplug|Unplug] it during the reset.
For how long do I hold the button? = Hold it for ten [seconds|minutes].
> The jury found Mr Dray not guilty of fraud. The judge thanked them, and he left the court with his daughter.
What was the verdict? = He was found [not guilty|guilty].
Who left with him? = He left with his [daughter|lawyer].
What was he accused of? = He was accused of [fraud|theft].
> The village had 1,200 people in 1950 and has 310 today. Its school has closed, but the shop is still open.
How many people live there now? = Today it has [310|1,200] inhabitants.
Has the population grown? = The population has [shrunk|grown].
Is the shop open? = The shop is [still|no longer] open.
> Amir plays the drums and his sister Leila plays the cello. They practise in the basement, because the attic is too small.
What does Leila play? = Leila plays the [cello|drums].
Where do they practise? = They practise in the [basement|attic].
What is wrong with the attic? = It is too [small|large].
> The bank raised its interest rate from 3.5 to 4 percent. Most economists had expected the move. Shares fell slightly.
What did the bank do? = The bank [raised|cut] its rate.
What is the new rate? = The new rate is [4|3.5] percent.
Was it a surprise? = Most economists [had|had not] expected it.
> The path to the summit is steep and narrow. Walkers should turn left at the chapel. The climb takes four hours, and there is no water on the way.
Which way at the chapel? = Turn [left|right] at the chapel.
What is the path like? = It is steep and [narrow|wide].
Summarise the advice. = The climb is steep and takes [four|two] hours, with no water along the route. Go left at the chapel.
> The blue team finished the project early. The yellow team was late, because two of its members were ill.
Which team was late? = The [yellow|blue] team was late.
Why was it late? = Two of its members were [sick|abroad].
When did the blue team finish? = The blue team finished [early|late].
> Grandma's ring is silver with a small green stone. She got it from her aunt in 1961 and has never taken it off.
What is the ring made of? = The ring is made of [silver|gold].
Who gave it to her? = Her [aunt|mother] gave it to her.
What colour is the stone? = The stone is [green|red].
> The function returns null if the list is empty. It does not change its input, and it runs in linear time.
What does it return for an empty list? = It returns [null|zero].
Does it modify the input? = It [leaves its input unchanged|changes its input].
How fast is it? = It runs in [linear|constant] time.
> The tank was full when we left Oslo and nearly empty when we reached Bergen. Eva drove, and Nils read the map.
Who drove? = [Eva|Nils] did the driving.
How was the tank in Bergen? = It was almost [empty|full].
Where did the trip start? = The trip started in [Oslo|Bergen].
> Staff may work from home on Fridays. They must not share passwords, and visitors have to sign in at reception.
May staff share passwords? = Staff [must not|may] share passwords.
When can they work from home? = They can work from home on [Fridays|Mondays].
What are the rules, briefly? = Home working is allowed on Fridays, passwords stay private, and visitors sign in.[| Anyone who breaks them is fined.]
> The lighthouse at Skarn Point was planned by Edith Rowe and finished in 1908. It is 31 metres tall and painted black and white.
Tell me about the lighthouse. = It was planned by Edith Rowe, completed in [1908|1880], and stands 31 metres tall.
Describe it in one sentence. = The Skarn Point lighthouse is a 31 metre tower, painted [black|red] and white.
Who planned it, and how tall is it? = [Edith Rowe|Henry Walsh] planned it, and it is 31 metres tall.
> Customer: My order came with the wrong size. Agent: Sorry about that. I will send a medium today, and you can keep the large.
Which size will be sent? = The agent will send a [medium|large].
What went wrong? = The order had the wrong [size|colour].
Must the customer return the first one? = The customer can [keep|return] it.
> The union accepted the pay offer, so the strike planned for Monday is cancelled. Trains will run as normal.
What did the union do? = The union [agreed to|rejected] the offer.
Will there be a strike? = The strike [will not|will] go ahead.
Put this in a few words. = The strike is off and [trains|buses] will run normally.
> Yuki is allergic to nuts but can eat eggs. She loves spicy food and dislikes mushrooms.
What is Yuki allergic to? = She is allergic to [nuts|eggs].
How does she feel about mushrooms? = She [does not like|likes] mushrooms.
What food does she love? = She loves [spicy|sweet] food.
# held out: order and comparison
> Clara is older than her cousin Max. Max is taller, though, and he runs faster.
Who is older? = [Clara|Max] is the older of the two.
How does Max compare in height? = Max is [taller|shorter] than Clara.
> We visited the castle before lunch and the harbour after lunch. The castle was more crowded than the harbour.
When did they visit the harbour? = They visited the harbour [after|before] lunch.
Which was more crowded? = The [castle|harbour] was more crowded.
> The basic plan is cheaper than the family plan, but it has less storage. The family plan came out first.
How much storage has the basic plan? = The basic plan has [less|more] storage.
Which plan costs less? = The [basic|family] plan costs less.
> In the race, Ito came first, Brandt second and Silva last. Silva had led for most of the way.
Who came second? = [Brandt|Silva] came second.
Where did Silva finish? = Silva finished [last|first].
> Sand the wood first, then apply the primer. The paint goes on last. The primer dries more slowly than the paint.
What comes right after sanding? = After sanding you apply the [primer|paint].
Does the primer dry quickly? = It dries more [slowly|quickly] than the paint.
> July was wetter than August this year, and August was the hottest month on record.
Which month was wetter? = [July|August] was wetter.
What record did August set? = It was the [hottest|coldest] month on record.
> The new phone is lighter than the old one, and its screen is bigger. Its battery runs out sooner.
How does the weight compare? = The new phone is [lighter|heavier].
And the screen? Is it bigger? = Its screen is [larger|smaller] than before.
# held out: places
> The spare keys are in the top drawer, and the passports are in the bottom one. The torch hangs behind the door.
Where are the passports? = The passports are in the [bottom|top] drawer.
Where is the torch? = It is behind the [door|sofa].
> The bakery is opposite the church, and the pharmacy is next to the station. Parking is underneath the town hall.
What is next to the station? = The [pharmacy|bakery] is next to the station.
Where can I park? = You can park [under|behind] the town hall.
> The wedding will be held outside, on the lawn. Dinner is served inside the barn, and guests sleep upstairs.
Where is the wedding held? = The wedding is held [outside|inside].
Where do guests sleep? = Guests sleep [upstairs|downstairs].
> Rosa grew up in Lima, studied in Toronto and now lives in Nairobi with her two sons.
Where did Rosa study? = Rosa studied in [Toronto|Lima].
Where does she live today? = She lives in [Nairobi|Madrid].
> The cabin sits above the village, at the edge of a pine forest. Its windows face west.
Which way do the windows face? = They face [west|east].
Where is the cabin? = The cabin is [above|below] the village.
> Put glass in the green bin and paper in the blue bin. Batteries go back to the shop.
Where does paper go? = Paper goes in the [blue|green] bin.
Where do batteries go? = Take them back to the [shop|school].
`;
