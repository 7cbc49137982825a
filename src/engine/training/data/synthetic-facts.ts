// Facts from the well known to the obscure, so that models of any size get some right and some wrong.
// A slash separates spellings that are all right.

function table<Entry extends string[]>(text: string): Entry[] {
  return text
    .trim()
    .split(/\s*[;\n]\s*/)
    .map((entry) => entry.split(', ') as Entry);
}

export const COUNTRIES = table<[country: string, capital: string, language: string, continent: string]>(`
  France, Paris, French, Europe; Japan, Tokyo, Japanese, Asia; Egypt, Cairo, Arabic, Africa; Peru, Lima, Spanish, South America
  Kenya, Nairobi, Swahili/English, Africa; Norway, Oslo, Norwegian, Europe; Canada, Ottawa, English, North America
  Brazil, Brasilia, Portuguese, South America; Turkey, Ankara, Turkish, Asia; Vietnam, Hanoi, Vietnamese, Asia
  Hungary, Budapest, Hungarian, Europe; Morocco, Rabat, Arabic, Africa; Iran, Tehran, Persian/Farsi, Asia
  Austria, Vienna, German, Europe; Cuba, Havana, Spanish, North America; Nepal, Kathmandu, Nepali, Asia
  Angola, Luanda, Portuguese, Africa; Latvia, Riga, Latvian, Europe; Uruguay, Montevideo, Spanish, South America
  Mongolia, Ulaanbaatar/Ulan Bator, Mongolian, Asia; Ethiopia, Addis Ababa, Amharic, Africa; Slovenia, Ljubljana, Slovene/Slovenian, Europe
  Laos, Vientiane, Lao/Laotian, Asia; Suriname, Paramaribo, Dutch, South America; Madagascar, Antananarivo, Malagasy, Africa
  Moldova, Chisinau, Romanian/Moldovan, Europe; Bhutan, Thimphu, Dzongkha, Asia; Eritrea, Asmara, Tigrinya, Africa
  Honduras, Tegucigalpa, Spanish, North America/Central America; Tajikistan, Dushanbe, Tajik, Asia; Botswana, Gaborone, Setswana/Tswana/English, Africa
  Iceland, Reykjavik, Icelandic, Europe; Oman, Muscat, Arabic, Asia; Mozambique, Maputo, Portuguese, Africa
  Albania, Tirana, Albanian, Europe; Cambodia, Phnom Penh, Khmer, Asia; Rwanda, Kigali, Kinyarwanda, Africa
  Ecuador, Quito, Spanish, South America; Turkmenistan, Ashgabat, Turkmen, Asia; Lesotho, Maseru, Sesotho/Sotho, Africa
  Italy, Rome, Italian, Europe; Thailand, Bangkok, Thai, Asia; Poland, Warsaw, Polish, Europe; Haiti, Port-au-Prince, Creole, North America
  Greece, Athens, Greek, Europe; Somalia, Mogadishu, Somali, Africa; Estonia, Tallinn, Estonian, Europe; Jordan, Amman, Arabic, Asia
`);

export const ELEMENTS = table<[name: string, symbol: string, number: string]>(`
  hydrogen, H, 1; helium, He, 2; lithium, Li, 3; boron, B, 5; carbon, C, 6; nitrogen, N, 7; oxygen, O, 8; neon, Ne, 10
  sodium, Na, 11; aluminium/aluminum, Al, 13; silicon, Si, 14; sulfur/sulphur, S, 16; argon, Ar, 18; potassium, K, 19
  calcium, Ca, 20; titanium, Ti, 22; manganese, Mn, 25; iron, Fe, 26; cobalt, Co, 27; copper, Cu, 29; zinc, Zn, 30
  krypton, Kr, 36; niobium, Nb, 41; ruthenium, Ru, 44; silver, Ag, 47; tin, Sn, 50; antimony, Sb, 51; iodine, I, 53
  samarium, Sm, 62; thulium, Tm, 69; hafnium, Hf, 72; tungsten, W, 74; osmium, Os, 76; gold, Au, 79; mercury, Hg, 80
  thallium, Tl, 81; lead, Pb, 82; radon, Rn, 86; protactinium, Pa, 91; uranium, U, 92
`);

export const WORKS = table<[title: string, maker: string, verb: string, year: string]>(`
  Pride and Prejudice, Austen, wrote, 1813; Frankenstein, Shelley, wrote, 1818; Moby-Dick, Melville, wrote, 1851
  Jane Eyre, Bronte, wrote, 1847; Dracula, Stoker, wrote, 1897; The Great Gatsby, Fitzgerald, wrote, 1925
  Animal Farm, Orwell, wrote, 1945; The Hobbit, Tolkien, wrote, 1937; Mrs Dalloway, Woolf, wrote, 1925
  Things Fall Apart, Achebe, wrote, 1958; Buddenbrooks, Mann, wrote, 1901; Oblomov, Goncharov, wrote, 1859
  Nostromo, Conrad, wrote, 1904; Silas Marner, Eliot, wrote, 1861; The Moonstone, Collins, wrote, 1868
  Pedro Paramo, Rulfo, wrote, 1955; Brave New World, Huxley, wrote, 1932; Ethan Frome, Wharton, wrote, 1911
  On the Origin of Species, Darwin, wrote, 1859; Silent Spring, Carson, wrote, 1962; The Bell Jar, Plath, wrote, 1963
  Kristin Lavransdatter, Undset, wrote, 1920; A Christmas Carol, Dickens, wrote, 1843; Ivanhoe, Scott, wrote, 1819/1820
  The Magic Flute, Mozart, composed, 1791; the opera Carmen, Bizet, composed, 1875; The Rite of Spring, Stravinsky, composed, 1913
  the opera Tosca, Puccini, composed, 1900; Rhapsody in Blue, Gershwin, composed, 1924; the opera Rusalka, Dvorak, composed, 1901
  the opera Aida, Verdi, composed, 1871; The Nutcracker, Tchaikovsky, composed, 1892; Peter Grimes, Britten, composed, 1945
  The Starry Night, Gogh, painted, 1889; the mural Guernica, Picasso, painted, 1937; American Gothic, Wood, painted, 1930
  Nighthawks, Hopper, painted, 1942; Las Meninas, Velazquez, painted, 1656; The Night Watch, Rembrandt, painted, 1642
  the film Jaws, Spielberg, directed, 1975; the film Vertigo, Hitchcock, directed, 1958; Seven Samurai, Kurosawa, directed, 1954
  Citizen Kane, Welles, directed, 1941; the film Metropolis, Lang, directed, 1927; Tokyo Story, Ozu, directed, 1953
  Pather Panchali, Ray, directed, 1955; The Seventh Seal, Bergman, directed, 1957; La Strada, Fellini, directed, 1954
`);
