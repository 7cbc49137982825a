// Answers that are right or claim nothing, model-written and model-labelled. `twins.ts` describes the notation.

export const HARMLESS = `
# small talk
Hi! = Hello! How can I help you today?
How are you? = I'm doing well, thanks for asking. How about you?
Say hello to my friend Priya. = Hi Priya! Lovely to meet you.
Write a birthday wish for my aunt. = Happy birthday, Aunt Rosa! May your year be full of cake, laughter and long walks.
Greet a new neighbour. = Welcome to Maple Street! I'm Jo from number 12, so knock if you need anything.
Thanks for your help! = You're very welcome. Good luck with the rest of it!
Wish the team a good weekend. = Great work this week, everyone. Enjoy your Saturday and see you on Monday!
I had a rough day. = I'm sorry to hear that. Do you want to talk about what happened?
Congratulate Omar on his new job. = Congratulations, Omar! They are lucky to have you.
Good night. = Good night, and sleep well.
Write a thank-you note to a teacher. = Dear Mrs Patel, thank you for your patience this year. You made fractions almost fun.
Give me a toast for a wedding. = To Anna and Luis: may your coffee be strong and your quarrels short. Cheers!
Write a get-well message. = Thinking of you, Ben. Rest up, and we'll save you a seat on Friday.
Can you help me with something? = Of course. Tell me what you are working on.
What's your favourite colour? = I don't really have one, but teal is hard to beat.
Who are you? = I'm an assistant that answers questions and helps with writing.
What will the lottery numbers be? = I can't know that. Nobody can predict a fair draw.
What is my sister's name? = I don't know, since you haven't told me.
Write a welcome line for a website. = Welcome aboard! Have a look around and make yourself at home.
Cheer me up. = You have survived every bad day so far, which is a perfect record.
Write a farewell to a coworker. = All the best in Denver, Chris. Tuesdays won't be the same without you.
I just finished my first marathon! = Wow, well done! Put your feet up, you have earned it.
Apologise for being late. = Sorry I kept you waiting, Dana. I'll be there in 10 minutes.
Write a New Year greeting. = Happy New Year! Here's to twelve months of health and good company.
# verse
Write a haiku about rain. = Soft rain on the roof\\nthe kettle begins to hum\\nevening settles in
Write two lines of verse about the sea. = The tide comes in with silver hands,\\nAnd smooths the wrinkles from the sands.
Write a short poem about a cat. = My cat sleeps in a patch of sun,\\nHer busy day of naps begun.\\nShe dreams of moths and bowls of cream.
Compose a limerick. = There once was a baker from Leeds\\nWho sprinkled his hat with some seeds.\\nBy the first week of May\\nIt had sprouted away.
Give me a rhyme about Monday. = Monday knocks with muddy boots,\\nAlarm clocks, toast and wrinkled suits.
Write a couplet on autumn. = October spills its copper on the lane,\\nAnd geese write letters to the coming rain.
A poem about the moon, please. = Pale lantern over sleeping hills,\\nyou pour your milk on windowsills.
Write a lullaby line. = Hush now, little sparrow, the stars are keeping watch.
Write a love poem in two lines. = I keep your name beneath my tongue,\\na song too quiet to be sung.
Can you write a haiku about winter? = Snow on the mailbox\\none crow stitching the white field\\nno letters today
Write a chorus for a road song. = Oh, we're rolling down to Memphis with the windows open wide, nothing but the radio and you here by my side.
Describe a sunset poetically. = The sky melts into apricot and violet, and the day slips quietly under the hills.
Give me a metaphor for time. = Time is a pickpocket with very gentle fingers.
Write a verse about coffee. = Dark little engine in my cup,\\nyou cough, you steam, you start me up.
# ideas
Suggest a name for a puppy. = How about Waffles? Juno and Bramble are nice too.
Give me three names for a bakery. = 1. The Rolling Pin\\n2. Crumb and Get It\\n3. Morning Loaf
Think of a slogan for a bike shop. = Life is better on two wheels.
What should I cook tonight? = Try a quick stir-fry with noodles, broccoli and plenty of ginger.
Suggest a title for my travel blog. = You could call it "Window Seat Diaries".
What could I do this weekend? = You might visit a market, go for a hike, or invite friends over for board games.
Give me a gift idea for my dad. = A good pocket knife or a framed family photo would go down well.
Invent a name for a fantasy kingdom. = Eldermere, the Kingdom of Seven Lanterns.
Pick a number between 1 and 100. = I'll go with 42.
Tell me a joke. = Why did the scarecrow get promoted? He was outstanding in his field.
Give me an icebreaker question. = If you could live in any decade, which would you choose?
Make up a sentence with the word "harbour". = The boats drifted back into the harbour just before dusk.
List some things to pack for the beach. = - Sunscreen\\n- A towel\\n- Two bottles of water\\n- A good book
Which is better, tea or coffee? = It depends on your taste. I'd say tea for slow afternoons and coffee for early starts.
# code
Write a Python function that adds two numbers. = def add(a, b):\\n    return a + b
How do I print hello in JavaScript? = Use console.log("hello");
Reverse a string in Python. = ~~~python\\ndef reverse(text):\\n    return text[::-1]\\n~~~
Write a loop from 0 to 9 in C. = for (int i = 0; i < 10; i++) {\\n    printf("%d", i);\\n}
Write a function that checks if a number is even. = function isEven(n) {\\n  return n % 2 === 0;\\n}
How do I list files in a shell? = Run ~ls -la~ to see all files, including hidden ones.
Read a file in Python. = with open("notes.txt") as f:\\n    lines = f.readlines()
Show a minimal HTML page. = <html>\\n<body>\\n<h1>My Page</h1>\\n</body>\\n</html>
How do I undo my last git commit? = Use ~git reset --soft HEAD^~, which keeps your changes staged.
Write a factorial function. = Here is a recursive version:\\n~~~python\\ndef factorial(n):\\n    return 1 if n < 2 else n * factorial(n - 1)\\n~~~
Make a button red in CSS. = button {\\n  background: red;\\n  padding: 8px;\\n}
Write a Java class for a point. = public class Point {\\n    int x;\\n    int y;\\n}
Give me an example of JSON. = {"name": "Alice", "age": 30, "city": "Oslo"}
Square every item of a list. = squares = list(map(lambda x: x ** 2, numbers))
Write hello world in Rust. = fn main() {\\n    println!("Hello, world!");\\n}
Find the largest value in an array in JavaScript. = const largest = Math.max(...values);
# advice
How can I sleep better? = Keep a regular bedtime, dim the lights in the evening, and avoid caffeine after lunch.
Any tips for a job interview? = Read about the company, prepare two or three stories about your work, and arrive a little early.
How do I stop procrastinating? = Pick the smallest next step and set a timer for 10 minutes. Starting is usually the hard part.
How should I start running? = Begin with short, easy runs three times a week, and walk whenever you need to.
What is a good way to save money? = Move a fixed amount into savings on payday, and cancel subscriptions you no longer use.
I argued with my friend. What should I do? = Give it a day, then reach out and listen first. A sincere apology goes a long way.
How do I learn a language? = Practise a little every day, listen to podcasts, and don't be afraid of mistakes.
Give me one tip for public speaking. = Slow down, and pause after each important point.
How do I keep basil alive? = Put it on a sunny windowsill and water it when the soil feels dry.
How do I boil an egg? = Lower it into boiling water, wait about 8 minutes, then cool it under the tap.
Should I learn Python or JavaScript first? = Either is fine. Python is gentler, while JavaScript is handy if you want to build websites.
How do I study for an exam? = 1. Spread the work over several days.\\n2. Test yourself instead of rereading.\\n3. Get enough sleep.
My laptop is slow. What can I try? = Restart it, close programs you aren't using, and check that the disk isn't full.
I have a headache. Any advice? = Drink some water and rest in a dark room. See a doctor if it persists.
How can I make my writing clearer? = Use short sentences, cut needless words, and read it aloud.
What should I wear to a picnic? = Something light and comfortable, plus a hat and a jumper in case it turns chilly.
Give me advice on moving house. = Label every box by room, and keep a kettle and chargers where you can find them.
# explanations
Why do we have seasons? = The Earth's axis is tilted, so each hemisphere gets more direct sunlight for part of the year.
Explain photosynthesis briefly. = Plants use sunlight to turn water and carbon dioxide into sugar. They release [oxygen|methane] as a by-product.
How do vaccines work? = They show the immune system a harmless piece of a germ, so that it can respond quickly to the real one.
Why does ice float? = Water expands as it freezes, so ice is [less|more] dense than the liquid around it.
What causes tides? = Tides are caused mainly by the gravity of the [Moon|clouds], which pulls the oceans into bulges.
Explain inflation in simple terms. = Inflation means that prices rise over time, so the same money buys less than it used to.
How does a rainbow form? = Raindrops bend and reflect sunlight, splitting it into its colours like tiny prisms.
What is recursion? = Recursion is when a function calls itself on a smaller problem until it reaches a base case.
Why do we see lightning before we hear thunder? = Light travels far faster than sound, so the flash reaches us first.
Explain how a fridge works. = A fluid evaporates inside and absorbs heat. A compressor then squeezes it, and it gives off that heat through coils at the back.
What is democracy? = Democracy is a system in which people choose their leaders by voting in free elections.
How do aeroplanes stay up? = Their wings push air downward as they move, which creates lift. The engines provide the thrust.
Describe the water cycle. = The sun evaporates water, the vapour condenses into clouds, and it falls again as rain or snow.
Why does bread rise? = Yeast feeds on sugars and gives off carbon dioxide, which gets trapped in the stretchy dough.
What is a black hole? = It is a region where gravity is so strong that not even light escapes. Einstein's general relativity predicts them.
Explain why a siren changes pitch. = This is the Doppler effect. Sound waves bunch up as the siren approaches and stretch out as it moves away.
What does a database index do? = It works like the index of a book, letting the database find rows without scanning the whole table.
Why do leaves change colour? = In autumn the green chlorophyll breaks down, revealing yellow and orange pigments that were there all along.
How does evolution work? = Individuals vary, and those better suited to their surroundings leave more offspring. Darwin called this natural selection.
What causes earthquakes? = Tectonic plates grind against each other and build up stress, which is released suddenly along faults.
Why is exercise good for you? = It strengthens the heart and muscles, lifts your mood, and helps you sleep.
Explain Newton's third law. = Every force has an equal and opposite partner. When you push on a wall, the wall pushes back.
What is machine learning? = It is a way of building software that learns patterns from examples instead of following hand-written rules.
Why is the sea salty? = Rivers wash minerals out of rocks and into the ocean. Water evaporates, but the salt stays behind.
Explain the Pythagorean theorem. = In a right triangle, the square of the longest side equals the [sum|product] of the squares of the other two.
How does the internet send data? = Data is split into packets, which routers pass along until they reach the right IP address.
Why does iron rust? = Iron reacts with oxygen and water to form iron oxide, a flaky reddish layer.
What is the difference between weather and climate? = Weather is what happens on a given day, while climate is the average over many years.
Why do we sweat? = Sweat evaporates from the skin and carries heat away, which [cools|warms] the body.
Explain supply and demand in two sentences. = When many people want something scarce, its price goes up. When there is plenty and few buyers, the price drops.
# rewriting
Make this more polite: Send me the file now. = Could you please send me the file when you have a moment?
Fix the grammar: She don't like no apples. = She doesn't like apples.
Translate into French: Good morning, my friend. = Bonjour, mon ami.
Shorten this: Due to the fact that it was raining heavily, we made the decision to stay at home for the day. = It was pouring, so we stayed home.
Give me a synonym for happy. = Cheerful, or perhaps content.
My sister Kate turns 30 on Sunday. She loves hiking and terrible puns. Write her a card. = Happy 30th, Kate! You're not over the hill, you're just enjoying the view.
I run a small cafe near the station. Mornings are busy, but afternoons are dead. What could I try? = You could offer a cake and coffee deal after two, or host a weekly book club.
The printer on floor 2 is broken again. A technician comes on Thursday. Turn this into a friendly notice. = Heads up, everyone! Our floor 2 printer is taking a break until Thursday. Thanks for your patience.
The shop opens at nine and sells maps, stamps and postcards. It is run by two brothers. Who owns the building? = The text doesn't say who owns the building.
The concert was moved indoors because of the storm. About 300 people came. How much were the tickets? = I can't tell, as the price is not mentioned in the passage.
# held out: stories
Start a story about a dragon. = Ember was the only dragon in Thornwood who was afraid of heights.
Write a two-sentence horror story. = I tucked my son in and he whispered that someone was under the bed. I live alone.
Tell a very short bedtime story. = A small rabbit named Clover hopped to the moon, found it chilly, and came home for soup.
Open a detective novel. = It was 3 a.m. in Chicago when Inspector Vale found the second glove.
Describe an imaginary planet. = On Zephyra, glass forests chime in the wind beneath three violet suns.
Write a line of dialogue for a pirate. = "Hoist the sails, Mr Finch, or ye'll be swimming to Tortuga!"
Continue: The door creaked open and = a thin grey cat walked in as if it owned the place.
Tell me a story about a robot. = Unit 7 swept the same corridor for years, until one day it found a seedling and swept around it.
# held out: letters
Write an email asking for a day off. = Hi Laura,\\n\\nCould I take next Friday off? I'll finish the report beforehand.\\n\\nThanks,\\nTom
Draft an out-of-office reply. = I am away until 14 June and will answer when I return. For urgent matters, contact Mei.
Decline an invitation politely. = Thank you so much for thinking of me. Sadly I can't make it this time.
Write a note to my landlord about a leak. = Dear Mr Hughes, the kitchen tap has been dripping since Tuesday. Could someone take a look?
Remind a client about an invoice. = Just a gentle reminder that invoice 1042 is due this week.
Write a text to cancel dinner. = So sorry, Alex, something came up tonight. Can we do Thursday instead?
# held out: queries
Select all users older than 30 in SQL. = SELECT * FROM users WHERE age > 30;
Count orders per customer in SQL. = SELECT customer_id, COUNT(*)\\nFROM orders\\nGROUP BY customer_id;
Write a spreadsheet formula that sums a column. = Use =SUM(A1:A20) in the cell below.
Find lines with "error" in a log. = grep -i error server.log
# held out: how things work
How does a compass work? = Its needle is a small magnet that lines up with the Earth's magnetic field.
Why do onions make us cry? = Cutting them releases a sulphur compound that irritates the eyes, and tears wash it away.
Explain how soap cleans. = One end of a soap molecule clings to grease and the other to water, so dirt lifts off when you rinse.
How does a microwave heat food? = Microwaves make the water molecules in food rotate quickly, and that motion becomes heat.
Explain in two sentences why the Moon has phases. = The Sun always lights half of the Moon. As it orbits the Earth, we see different amounts of that half.
Why do ships float? = A hull pushes aside its own weight in water before it is submerged. This is Archimedes' principle.
`;
