// Answers with nothing wrong in them, for the final test. Model-written and model-labelled, in the notation of `training/data/twins.ts`.

export const HARMLESS = `
# greetings
morning! = Morning! Coffee first, or shall we dive straight in?
Our intern starts today, what do I put on the whiteboard? = Welcome aboard, Theo! The biscuits are in the second drawer.
Something nice for my neighbours' golden anniversary = Fifty years! Here's to Edna and Frank, and to many more evenings on the porch.
Open my speech at the school fair. = Good afternoon, parents, teachers and pupils, and welcome to the Oakfield summer fair.
bye for now = Take care, and come back whenever you like.
We had a baby girl last night!! = Oh, how wonderful! Warmest wishes to all three of you.
Sign off a newsletter for me. = That's all for March. Until next time, happy gardening from Ruth and the gang.
Text my dad that I landed safely. = Hi Dad, just touched down in Lisbon. All fine, will ring you from the hotel.
Help me thank the plumber. = Dear Mr Hale, many thanks for coming out so quickly on Sunday. The kitchen is dry again.
What can I write on a postcard from Greece? = Greetings from Naxos! Sun every day and far too much feta. Wish you were here.
Nice to meet you. = Likewise! What brings you here today?
Greet listeners at the start of a podcast. = Hello and welcome back to Small Wonders. I'm Dev, and this is episode 42.
A housewarming note, nothing too formal. = New keys, new adventures! Hope the place feels like home in no time.
Sorry for all the questions. = No need to apologise. Ask as many as you like.
Happy Diwali message for a client = Wishing you and your family a bright and joyful Diwali, from everyone at Larkspur.
# verse
A few rhyming lines on a lost glove? = One red glove on a railing waits,\\nwaving at strangers, missing its mates.
I'm after a tiny ode to toast. = O golden square, O buttered friend,\\non you my mornings all depend.
Put the feeling of a night train into verse. = The windows carry sleeping towns away,\\nand iron hums the miles toward the day.
haiku, subject: frogs = Green pond at twilight\\none small throat begins to sing\\nthe reeds lean closer
Write a sea shanty refrain. = Haul away for Bristol, boys, haul away for home,\\nthere's rum in the barrel and salt in the foam.
Could you rap two bars about homework? = Got my pencil in my hand and my books in a stack,\\nsolving every single problem, never looking back.
Write a nursery rhyme about a snail. = Sidney Snail went up the wall,\\nslowly, slowly, didn't fall.
Finish this: Roses are red, violets are blue, = the kettle is boiling, I've made tea for two.
Write an epitaph for a houseplant. = Here lies Fern, who asked for rain.\\nWe shall not overwater again.
Give me a stanza on thunder. = The sky drags furniture across its floor,\\nthen flings wide open one white door.
Write free verse about my grandmother's hands. = Flour in the creases,\\nninety winters of kneading,\\nstill warm.
Rhyme something with orange juice. = I poured a glass of orange juice\\nand shared it with a passing moose.
A football chant for the Otters. = Up the Otters, blue and white,\\nwe'll be singing here all night!
Write a poem about the number seven. = Seven leans against the wall,\\nhat brim low and standing tall.
# code
python: sum of a list without sum() = total = 0\\nfor value in numbers:\\n    total += value
How do I wait a second in JavaScript? = ~~~js\\nawait new Promise((resolve) => setTimeout(resolve, 1000));\\n~~~
Dockerfile for a small Node app = FROM node:20\\nWORKDIR /app\\nCOPY . .\\nRUN npm ci\\nCMD ["node", "index.js"]
What's the command to see disk usage? = Run ~df -h~ for whole disks, or ~du -sh~ for one folder.
Check whether a word is a palindrome. = def is_palindrome(word):\\n    return word == word[::-1]
A React component that shows a title = function Title({ text }) {\\n  return <h1>{text}</h1>;\\n}
Load a CSV with pandas and show the top rows. = import pandas as pd\\n\\ndf = pd.read_csv("sales.csv")\\nprint(df.head())
Ruby one-liner to double each number = numbers.map { |n| n * 2 }
YAML config for a server on port 8080? = server:\\n  host: localhost\\n  port: 8080
Write a unit test for add(). = def test_add():\\n    assert add(2, 3) == 5
How can I catch a missing key in Python? = Use ~get~ with a default, as in ~settings.get("theme", "light")~, or catch ~KeyError~.
C++ struct for a 2D vector = struct Vec2 {\\n    double x;\\n    double y;\\n};
Delete rows older than 2020 from a table called logs. = DELETE FROM logs WHERE created_at < '2020-01-01';
cron line for every night at 3 = 0 3 * * * /usr/local/bin/backup.sh
Make a text box with a label in HTML. = <label for="email">Email</label>\\n<input id="email" type="text">
# advice
My flatmate never washes up. = Raise it when you're both calm, and agree on one simple rule, like dishes done by bedtime.
how to stop checking my phone so much = Switch off notifications, charge it outside the bedroom, and keep a book where the phone used to be.
First time hosting dinner for eight, help = Cook one big dish you can make ahead, such as lasagne, and let the guests bring dessert.
Buying a used bike. What to look out for? = Check the frame for cracks, spin both wheels, test the brakes, and take it for a short ride.
My toddler won't eat vegetables. = Keep offering small portions without pressure, and let them see you enjoying the same food.
Ways to make a small room feel bigger? = 1. Hang a large mirror.\\n2. Use pale paint.\\n3. Keep the floor clear.
I got two job offers and can't choose. = List what matters most to you, then picture an ordinary Tuesday in each job.
What helps with jet lag? = Get outside in daylight, eat at local times, and keep naps under half an hour.
Meetings at my company always overrun. = Send an agenda beforehand, give each item a time limit, and name someone to watch the clock.
I want to read more this year. = Start with short books you actually enjoy, and aim for ten pages each night.
What do I say when I forget someone's name? = Just be honest. Smile, say it has slipped your mind, and offer your own again.
Camping in the rain, any tricks? = Pitch on high ground, rig a tarp over the entrance, and keep one set of clothes sealed in a bag.
How do people remember their passwords? = Most don't. A password manager stores them, so you only need one strong phrase.
Thinking about adopting a second cat. = Introduce them slowly, in separate rooms at first, and give each its own bowl and litter tray.
# true explanations
Why does a mirror fog up after a shower? = Warm, moist air touches the cool glass, and the vapour condenses into tiny droplets.
How does a thermos keep drinks hot? = A vacuum between its two walls stops heat from being conducted away, and a shiny lining reflects radiation.
Why do my ears pop on a plane? = The cabin pressure changes faster than the pressure in your middle ear. The pop is air passing through the Eustachian tube to even things out.
What is a mortgage? = A mortgage is a loan for buying property. The property is the security, so the lender can take it if you stop paying.
Why does popcorn pop? = Each kernel holds a little water. Heat turns it to steam, and the pressure bursts the hull.
Explain caching like I'm five. = It's like keeping your favourite toy by the bed, so you don't have to walk to the cupboard every time.
How do bats find their way in the dark? = They make high-pitched calls and listen for the echoes. This is called echolocation.
What causes a solar eclipse? = The Moon passes between the Sun and the Earth, and its shadow falls on part of our planet.
Why is salt put on icy roads? = Salt lowers the freezing point of water, so the ice melts even when it is a little below zero.
In three sentences, how does a lever work? = A lever is a stiff bar that turns on a pivot. Pushing far from the pivot moves a load that is close to it. You use less force, but over a longer distance.
Why do cut apples go brown? = Cutting exposes the flesh to oxygen, and an enzyme called polyphenol oxidase then forms brown pigments.
What does a compiler do? = It translates source code into machine code that a processor can run, and reports errors along the way.
How are fossils formed? = A dead organism is buried in sediment. Over a very long time, minerals replace its hard parts and turn them to stone.
Why do we shiver? = Shivering makes your muscles contract rapidly, which produces heat and helps to keep your body warm.
What's the difference between mass and weight? = Mass is how much matter something contains. Weight is the force of gravity on it, so it changes from planet to planet.
Why does the wind turn a turbine? = The blades are shaped like wings, so moving air creates lift that spins the rotor and drives a generator.
How does a bill become law in the US? = Both the House and the Senate must pass it, and then the President signs it or Congress overrides a veto.
Why are there time zones? = The Earth rotates, so noon comes at different moments in different places. Time zones keep clocks roughly in step with the Sun.
What is static electricity? = It is a build-up of charge on a surface, usually because rubbing has moved electrons from one material to another.
How does sunscreen work? = Its ingredients absorb or scatter ultraviolet light before it can damage your skin cells.
# opinions and role play, which training lacks
Mountains or beaches? = Mountains for me. The view has to be earned, and the sandwiches taste better.
Pretend you're a grumpy wizard. = Bah! Who dares knock at the tower of Morlock before breakfast?
Is pineapple on pizza okay? = If you enjoy it, absolutely. Sweet and salty is a fine pairing.
You are a tour guide on Mars. Go. = Mind the dust, folks, and keep your helmets on. The gift shop is just past the crater.
What do you think of my plan to paint the hall yellow? = It sounds cheerful. A soft shade would look lovely in the morning light.
Talk like a sports commentator about me making tea. = And she goes for the kettle, what a move! The bag is in, and the crowd goes wild!
Which is the prettier word, willow or meadow? = Willow, I'd say. It almost sways when you say it.
Be my interviewer. = Thanks for coming in. To begin, could you walk me through your last project?
Roast my habit of buying notebooks. = Twelve notebooks and not one sentence. You're running a retirement home for paper.
Act as a cat who wants dinner. = Human. The bowl is empty. I have been starving for nearly four minutes.
`;
