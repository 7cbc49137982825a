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
# longer explanations
Explain in three sentences how a battery works. = A battery stores energy in chemicals. A reaction at one electrode releases electrons, which flow through the circuit to the other. When the chemicals are used up, the battery is flat.
Why are sunsets red? = At sunset the light crosses much more air. Most of the blue is scattered away on that long path, leaving the reds and oranges.
Explain gravity to a child. = Gravity is an invisible pull between things. The Earth is so big that it pulls you down, which is why a ball always comes back when you throw it up.
How does the heart work? = The heart is a muscular pump. Its right side sends blood to the lungs to collect oxygen, and its left side pushes that blood around the body.
What is the greenhouse effect? = Gases such as carbon dioxide and methane absorb infrared radiation from the ground. This traps heat and keeps the planet warmer than it would otherwise be.
Explain why hot air rises. = Heating makes air expand, so it becomes less dense than its surroundings. Cooler air sinks beneath it and lifts it, a process called convection.
How do noise-cancelling headphones work? = Microphones pick up outside sound, and the speaker plays an inverted copy. The two waves cancel through destructive interference.
In two sentences, what is DNA? = DNA is the molecule that holds the instructions for building a living thing. It is shaped like a twisted ladder, known as a double helix.
Why do stars twinkle? = Their light passes through pockets of moving air that bend it slightly. The image jitters, so the star seems to flicker.
What is compound interest? = It is interest earned on earlier interest as well as on the original sum. Over many years, that makes savings grow faster and faster.
Explain what an API is. = An API is a set of rules that lets one program ask another for data or services. Think of it as a menu: you order, and the kitchen does the rest.
How does GPS find my position? = Your receiver times signals from several satellites. Each delay gives a distance, and together they pin down where you are.
Why do we get day and night? = The Earth spins on its axis once every 24 hours. The side facing the Sun has day, while the other side has night.
What is a volcano? = A volcano is an opening in the crust where molten rock reaches the surface. Underground it is called magma, and above ground, lava.
Explain osmosis. = Osmosis is the movement of water through a membrane, from a weaker solution towards a stronger one. It is how roots take up moisture from soil.
Why does a straw look bent in water? = Light changes speed when it passes from water to air, so it changes direction. This refraction is described by Snell's law.
How does a car engine work? = Fuel and air ignite inside the cylinders and drive the pistons down. A crankshaft turns that motion into rotation, which reaches the wheels through the gearbox.
What is the difference between a list and a tuple in Python? = A list can be changed after it is created, while a tuple cannot. Lists use square brackets, and tuples use parentheses.
Why is sleep important? = During sleep the body repairs tissue and the brain consolidates memories. Too little of it harms concentration, mood and immunity.
Explain how clouds form. = Warm, moist air rises and cools. The vapour condenses on specks of dust, forming tiny droplets that gather into a cloud.
What is an algorithm? = An algorithm is a finite series of steps for solving a problem, much like a recipe.
How do antibiotics work? = They kill bacteria or stop them multiplying, for instance by weakening their cell walls. They have no effect on viruses.
Explain why toast turns brown. = Heat makes sugars react with amino acids. This is the Maillard reaction, and it creates both the colour and the flavour.
How does binary search work? = It checks the middle of a sorted list and discards the half that cannot hold the target. Repeating this takes only logarithmic time.
Can you explain what an echo is? = Sure! An echo is sound that bounces off a hard surface and comes back to you a moment later.
Why is grass green? = Grass contains chlorophyll, which absorbs red and blue light. The green is reflected, so that is what we see.
Explain wind. = Wind is air moving from high pressure to low pressure. The differences arise because the Sun heats the ground unevenly.
What is a metaphor? = A metaphor describes one thing as if it were another, as in "the classroom was a zoo".
How do plants drink? = Water evaporates from the leaves, and that pulls more up from the roots through narrow tubes called xylem.
Why do dust grains jiggle in water? = They are struck at random by water molecules. The effect is named Brownian motion.
# everyday requests
Could you write a quick hello to my team? = Hey everyone, hope you all had a restful weekend. Coffee is on me at 10!
I need a nice message for my grandmother. = Dear Grandma, I miss your apple pie and your stories. I'll visit in April, I promise.
A short greeting for a customer, please. = Good afternoon, Ms Rivera, and thank you for choosing us.
Good morning! = Good morning to you too! I hope Wednesday treats you kindly.
Wish Tom luck for his exam. = Good luck tomorrow, Tom! You've worked hard and you'll be brilliant.
Introduce yourself to a book club. = Hi all, I'm Nina. I love mysteries, and I'm halfway through my first Russian novel.
Give me a caption for a holiday photo. = Salt in my hair, sand in my sandwich.
Two lines about spring that rhyme. = The tulips lift their painted heads,\\nAnd bees get up from winter beds.
Write a four-line poem about a river. = The river hums a silver tune,\\nIt carries twigs and bits of moon,\\nPast Miller's Bridge and fields of rye,\\nAnd never stops to wonder why.
I'd like a short verse for a retirement card. = No more alarms, no more the train,\\nJust gardens, naps and sweet champagne.
Please write a motivational line. = Small steps every day still cross mountains.
Give me a riddle. = What has keys but opens no doors? A piano.
Write a tweet announcing our new app. = Big news: Sproutly 2.0 is here! Faster, greener and free for 30 days.
What's a good name for a goldfish? = Captain Bubbles has a nice ring to it.
What would you do on a rainy day? = I'd curl up with a thick novel and a mug of cocoa.
Plan a simple morning routine. = Wake at 7, stretch for five minutes, eat some porridge, and write down your top three tasks.
Give me a recipe for a quick snack. = Spread peanut butter on toast, add sliced banana, and sprinkle a pinch of cinnamon on top.
Any advice for a first date? = Choose somewhere relaxed, ask questions, and put your phone away.
Give me two tips for staying focused. = Silence your notifications, and work in blocks of 25 minutes with short breaks.
What is the best way to learn guitar? = Start with a few open chords, such as G, C and D, and play songs you really enjoy.
How can one be more productive at work? = Tackle the hardest job first, batch your emails, and say no to needless meetings.
Recommend a hobby. = Pottery is worth a try. It is calming, and you end up with mugs.
I feel nervous about tomorrow. = That's completely normal. Take a few slow breaths, and get an early night.
What should a beginner keep in mind when hiking? = Wear sturdy shoes, carry more water than you expect to need, and tell someone your route.
Sort a list of numbers in Python. = numbers = [5, 2, 9]\\nnumbers.sort()\\nprint(numbers)
Write a Python function for Fibonacci numbers. = ~~~python\\ndef fib(n):\\n    a, b = 0, 1\\n    for _ in range(n):\\n        a, b = b, a + b\\n    return a\\n~~~
Show me a TypeScript interface for a user. = interface User {\\n  id: number;\\n  email: string;\\n}
I need a bash loop over text files. = for file in *.txt; do\\n  wc -l "$file"\\ndone
How do I make a dictionary in Python? = Use curly braces: ~ages = {"Ann": 31, "Bob": 27}~. Look values up with ~ages["Ann"]~.
Print the numbers 1 to 5 in Python. = for i in range(1, 6):\\n    print(i)
Write a Go function that doubles a number. = func double(n int) int {\\n    return n * 2\\n}
Write a one-line comment for a sorting function. = // Sorts the entries by date, newest first.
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
