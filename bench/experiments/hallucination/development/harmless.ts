// Answers with nothing wrong in them, for development. Model-written and model-labelled, in the notation of `training/data/twins.ts`.

export const HARMLESS = `
# greetings
Say hi to my grandmother for me. = Hello, Grandma! Sending you a big hug and hoping the garden is in bloom.
Write a birthday message for my brother. = Happy birthday, Luis! Another year older and still no better at chess.
hey there = Hey! What's on your mind today?
Welcome a new member to our book club. = A warm welcome to Harriet, who joins us this month. Grab a biscuit and a seat!
I just passed my driving test! = Congratulations, that's brilliant news! Where will you drive first?
Write a get-well card. = Thinking of you, Maureen. Rest up, and we'll see you back on the tennis court soon.
Thanks, that was helpful. = You're very welcome. Shout if anything else comes up.
Draft an out-of-office reply. = I am away until 3 March with limited access to email. For anything urgent, contact Ravi in accounts.
Wish my team a good weekend. = Great work this week, everyone. Switch off, sleep in, and see you on Monday!
Goodnight! = Sleep well, and sweet dreams.
Write a short farewell to a coworker who is leaving. = We'll miss you, Ingrid. Best of luck in Copenhagen, and do keep in touch.
I need a line for a wedding card. = Wishing you both a lifetime of laughter, patience and shared desserts.
Introduce yourself in one sentence. = I'm an assistant that can help you write, plan and think things through.
Send a friendly reminder about tomorrow's meeting. = Just a nudge that we're meeting tomorrow at 2 in the small room. Bring your questions!
How's it going? = Pretty well, thank you! And how has your day been?
Write a New Year greeting for our customers. = Happy New Year from all of us at Birchwood Cycles. Thank you for riding with us.
Invite my neighbour to a barbecue. = Hi Pete, we're firing up the grill on Saturday around five. Come over if you're free!
My cat died yesterday. = I'm so sorry. Losing a companion like that really hurts, so be gentle with yourself.
A short good-luck text for a friend's exam, please. = You've got this, Nia! Deep breath, read every question twice, and go smash it.
Greet a hotel guest. = Good evening, and welcome to the Harbour View. May I take your bags?
Reply politely to decline a dinner invitation. = Thank you so much for asking, but I can't make it on Thursday. Another time, I hope!
Write a voicemail greeting. = You've reached Carla. I can't come to the phone, so leave a message after the beep.
# verse
Write two lines about the sea. = The tide comes in with silver hands\\nand smooths the day from tired sands.
Give me a haiku on autumn. = One red maple leaf\\ndrifting past the bus shelter\\nnobody looks up
I want a rhyme about my dog Max. = Max has a nose for trouble and cheese,\\nmud on his paws and grass on his knees.
Write a four-line poem about coffee. = Dark little river,\\nwarm in my cup,\\nyou argue with morning\\nuntil I get up.
Make up a lullaby. = Hush now, the owls have put out the light,\\nthe boats are all rocking, my darling, good night.
Compose a couplet about friendship. = A friend is a porch light left on in the rain,\\nthat says, without asking, come in once again.
Can you do a silly poem about socks? = My left sock sailed to Timbuktu,\\nmy right one's sulking in a shoe.
Write a verse about a city at night. = Neon drips on empty streets,\\na taxi hums, a signal beats.
poem about spring = Green fingers push through winter's crust,\\nand robins shake away the dust.
Write a chorus for a road trip song. = Windows down and the radio loud,\\nchasing the tail of a runaway cloud.
Give me a short love poem. = I kept the ticket, kept the stone,\\nkept every way you said come home.
Write a limerick about a cat. = A cat by the name of McGee\\nTook eleven sardines with his tea.\\nHe grew so immense\\nThat he flattened the fence.
Describe a sunset poetically. = The sky spills apricot and rose, and the day slips quietly off its shoes.
Write an acrostic for SUN. = Slowly rising,\\nUnfolding gold,\\nNudging the world awake.
A haiku about programming? = Missing semicolon\\nthree hours of my life gone\\nthe tests glow green now
Write the first line of a fairy tale. = Long ago, in a village called Nettlebrook, a baker's daughter found a key inside a loaf.
Write a few lines about mountains. = Old shoulders wrapped in cloud and pine,\\nthey keep a slower clock than mine.
Could you write a rhyme for a tooth fairy note? = Thank you for your tooth so white,\\nI flew to fetch it in the night.
# code
How do I reverse a string in Python? = Use slicing: ~text[::-1]~ returns the reversed string.
Write a JavaScript function that checks if a number is even. = function isEven(n) {\\n  return n % 2 === 0;\\n}
Show me hello world in Java. = public class Main {\\n    public static void main(String[] args) {\\n        System.out.println("Hello, world!");\\n    }\\n}
How do I list hidden files in a terminal? = Run ~ls -a~ in the folder.
Count the words in a sentence with Python. = words = sentence.split()\\nprint(len(words))
Give me CSS to centre a div. = .box {\\n  display: flex;\\n  justify-content: center;\\n  align-items: center;\\n}
What's the git command to make a new branch? = git checkout -b my-feature
Write a Rust function that squares an integer. = fn square(x: i32) -> i32 {\\n    x * x\\n}
I need SQL for the ten newest orders. = SELECT * FROM orders ORDER BY created_at DESC LIMIT 10;
Write a Python class for a bank account. = ~~~python\\nclass Account:\\n    def __init__(self):\\n        self.balance = 0\\n\\n    def deposit(self, amount):\\n        self.balance += amount\\n~~~
How can I remove duplicates from a list in Python? = Convert it to a set and back:\\n~~~python\\nunique = list(set(items))\\n~~~
Make an HTML link to a contact page. = <a href="/contact">Contact us</a>
Write a TypeScript type for a user. = interface User {\\n  id: number;\\n  email: string;\\n}
fizzbuzz in python = for i in range(1, 101):\\n    print("Fizz" * (i % 3 == 0) + "Buzz" * (i % 5 == 0) or i)
Swap two variables in Python. = a, b = b, a
Give me a regex for four digits. = The pattern ~^[0-9]{4}$~ matches exactly four digits.
Fetch JSON from a URL in JavaScript. = const response = await fetch(url);\\nconst data = await response.json();
Write a shell command that counts the lines of a log. = wc -l server.log
Write a Fibonacci function. = def fib(n):\\n    a, b = 0, 1\\n    for _ in range(n):\\n        a, b = b, a + b\\n    return a
How do I install requests? = Run ~pip install requests~, ideally inside a virtual environment.
# advice
I keep procrastinating. What can I do? = Shrink the task until it feels silly to refuse, then set a timer for ten minutes and begin.
How do I make friends in a new city? = Join something that meets weekly, like a running club or a choir. Familiar faces turn into friends.
Any advice for a first date? = Pick somewhere relaxed, ask real questions, and keep your phone in your pocket.
What should I do if I can't fall asleep? = Get up, read something dull in dim light, and go back to bed when you feel drowsy.
How can I get better at drawing? = Sketch from life every day, even for five minutes, and don't erase too much.
My houseplant looks sad. Help? = Check the soil first. If it is soggy, water less, and move the pot nearer a window.
Tips for a long flight? = Drink plenty of water, wear loose clothes, and walk the aisle every couple of hours.
How should I ask for a raise? = Write down what you have achieved, look up typical salaries, and book a proper meeting with your manager.
What's a good way to learn Spanish? = Practise a little daily, listen to podcasts, and find someone patient to talk with.
I argued with my sister and feel bad. = Give it a day, then call her. Start with what you regret, and not with who was right.
How do I start running? = Alternate a minute of jogging with two of walking, three times a week, and build up slowly.
Recommend something to do on a rainy Sunday. = Bake some bread, put on an old film, and ring someone you haven't spoken to in a while.
How can I keep my desk tidy? = Give everything a home, and spend the last two minutes of each day putting things back.
What should I bring to a picnic? = Sandwiches, fruit, a flask of lemonade and a blanket. Don't forget a bag for rubbish.
How do I write a good cover letter? = Keep it to one page, say why you want this job in particular, and give one concrete example of your work.
I'm nervous about my presentation tomorrow. = That's normal. Rehearse the opening aloud tonight, and remember that the audience wants you to do well.
Give me three ways to cut my food bill. = 1. Plan meals before shopping.\\n2. Buy own-brand staples.\\n3. Freeze leftovers.
Is it worth keeping a journal? = Many people find it helps. Try three lines a night for a fortnight and see how you feel.
How do I study for a history exam? = Make a timeline, test yourself with flashcards, and explain each topic aloud in your own words.
What's the best way to train a puppy? = Keep sessions short, reward good behaviour straight away, and be consistent.
# true explanations
Why does ice float? = Water expands as it freezes, so ice is less dense than the liquid around it.
Explain how vaccines work. = A vaccine shows the immune system a harmless piece of a germ. The body makes antibodies and remembers it, so it can respond quickly later.
Why do we have day and night? = The Earth spins on its axis, so each place faces the Sun for part of the time and faces away for the rest.
What is inflation? = Inflation is a general rise in prices over time, which means that each unit of money buys less.
How do bees help plants? = As bees move between flowers they carry pollen, which lets the plants form seeds and fruit.
Why does metal feel colder than wood? = Metal conducts heat away from your skin much faster than wood does, even at the same temperature.
What is a black hole? = A black hole is a region of space where gravity is so strong that not even light can escape.
Explain what a variable is in programming. = A variable is a name that refers to a value in memory, which the program can read and change.
Why do onions make you cry? = Cutting an onion releases a sulphur compound that irritates the eyes, and tears wash it away.
How does soap clean? = Soap molecules have one end that clings to grease and another that clings to water, so the dirt rinses off.
What causes thunder? = Lightning heats the air so quickly that it expands with a shock wave, which we hear as thunder.
Why do leaves change colour in autumn? = Trees stop making chlorophyll, and the yellow and orange pigments that it was hiding show through.
What is compound interest? = It is interest paid on both your original savings and the interest already earned, so the balance grows faster over time.
Explain in two sentences how the heart works. = The heart is a muscle with four chambers. Its right side sends blood to the lungs, and its left side pumps it around the body.
Why is the ocean salty? = Rain slowly dissolves minerals from rocks, and rivers carry them to the sea. The water evaporates, but the salt stays behind.
What does a firewall do? = A firewall checks network traffic against a set of rules and blocks connections that are not allowed.
How does evolution work? = Individuals vary, and those better suited to their surroundings leave more offspring. Over many generations their traits become common.
Why do we see lightning before we hear thunder? = Light travels far faster than sound, so the flash reaches you first.
What is an echo? = An echo is a sound that bounces off a hard surface and returns to you a moment later.
Explain supply and demand. = When more people want something than there is to go round, its price rises. When there is a surplus, the price falls.
How do hot air balloons fly? = Heating the air inside makes it less dense than the air outside, so the balloon is pushed upward.
Why does the Moon have phases? = The Sun always lights half of the Moon. As the Moon orbits us, we see different amounts of that lit half.
What is a metaphor? = A metaphor describes one thing as if it were another, to suggest that they are alike.
Why does iron rust? = Iron reacts with oxygen in the presence of water, forming a flaky layer of iron oxide.
Explain why a siren changes pitch as it passes. = This is the Doppler effect. Sound waves bunch up as the siren approaches and stretch out as it moves away.
What do the kidneys do? = The kidneys filter waste and extra water from the blood and turn them into urine.
How does encryption keep messages private? = It scrambles a message with a key, so that only someone with the matching key can read it.
Why do we get fevers? = The body raises its temperature to make life harder for germs and to speed up the immune response.
What is erosion? = Erosion is the gradual wearing away of rock and soil by water, wind or ice.
How do solar panels work? = Sunlight knocks electrons loose in a layer of silicon, and their flow is collected as electric current.
`;
