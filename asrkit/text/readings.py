"""The ways in which English speakers read what is not spelled out: numerals, codes, signs and abbreviations.

A written word is read as a row of parts, and each part has readings among which the audio can choose. An empty
reading means that the part may go unsaid, as the dash of 555-0199 does.
"""

import re
import unicodedata
from collections.abc import Sequence
from itertools import islice, product

from asrkit.text.characters import fold

Reading = list[str]
Parts = list[list[Reading]]

CURRENCIES = {"$": "dollar", "£": "pound", "€": "euro", "¥": "yen", "₹": "rupee"}
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MOST_DIGITS = 15
_MOST_READINGS = 16
_DENOMINATORS = {2: ["half"], 4: ["quarter", "fourth"]}
_IRREGULAR_PLURALS = {"half": "halves", "foot": "feet", "inch": "inches", "yen": "yen", "hertz": "hertz"}
_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50, "c": 100, "d": 500, "m": 1000}

_INTEGER = r"[0-9]{1,3}(?:,[0-9]{3})+|[0-9]+"
_DECIMAL = rf"({_INTEGER})?\.([0-9]+)"


def _table(text: str) -> dict[str, list[Reading]]:
    """From entries `written reading | reading`, with commas between them."""
    entries = (entry.strip().partition(" ") for entry in text.split(","))
    return {written: [reading.split() for reading in said.split("|")] for written, _, said in entries}


_SIGNS = _table(
    """& and, % percent, + plus, = equals | is | equal to, @ at, \u00d7 times | by, ÷ divided by, ± plus or minus,
    ° degrees | degree, § section, ¢ cents, # number | hash | hashtag | sharp |, ~ about |, < less than | under |,
    > more than | greater than | over |, - | to | dash | minus, . | dot | point, / | slash | per | a, : | to | colon,
    _ | underscore, * | times | star, ' | feet | foot, " | inches"""
)
_UNITS = _table(
    """mm millimeter, cm centimeter, m meter | minute | mile, km kilometer, in inch, ft foot, yd yard, mi mile,
    mg milligram, g gram, kg kilogram | kilo, lb pound, lbs pound, oz ounce, t ton, ml milliliter, l liter, gal gallon,
    tsp teaspoon, tbsp tablespoon, ms millisecond, s second, sec second, min minute, mins minute, h hour, hr hour,
    hrs hour, yr year, yrs year, kb kilobyte, mb megabyte, gb gigabyte | gig, tb terabyte, hz hertz, w watt,
    kw kilowatt, kwh kilowatt hour, mw megawatt, v volt, db decibel, usd dollar, eur euro, gbp pound, c cent"""
)
_AFTER_NUMBERS = _table(
    """mph miles per hour | miles an hour, kph kilometers per hour | kilometers an hour, sq square, x times | by,
    c celsius | centigrade, f fahrenheit, p pence, am a m, khz kilohertz, mhz megahertz, ghz gigahertz"""
)
_SCALES = _table("k thousand, m million, b billion, bn billion, thousand thousand, million million, billion billion")
_SCALES["trillion"] = [["trillion"]]
_ABBREVIATIONS = _table(
    """mr mister, mrs missus, dr doctor | drive, st saint | street, prof professor, jr junior, sr senior, mt mount,
    capt captain, lt lieutenant, sgt sergeant, gen general, col colonel, gov governor, sen senator, rev reverend,
    ave avenue, rd road, blvd boulevard, dept department, co company, inc incorporated, ltd limited, vs versus,
    etc et cetera, e.g for example, i.e that is, approx approximately, ok okay, sept september"""
)
_BEFORE_NUMBERS = _table("no number, p page, pp pages, vol volume, ch chapter, fig figure, v version | versus")

_MOST_CHARACTERS = 80
_LONGEST_INITIALISM = 6
_PIECE = re.compile(r"[^\W\d_\u00b2\u00b3\u00bc-\u00be]+(?:'[a-z]+)?|[0-9]+|.")
_MOST_PIECES = 10  # In a numeral such as $1,200,000,000.50
_AMOUNT = re.compile(rf"([{''.join(CURRENCIES)}])([0-9][0-9,.]*)")


def parts_of(word: str, before: str = "", after: str = "") -> Parts:
    """`before` and `after` are its neighbours in the text. A plain word is one part, and its own first reading."""
    if len(word) > _MOST_CHARACTERS:
        return [[[word]]]
    pieces = [word] if word.isalpha() or fold(word) in _ABBREVIATIONS else _pieces(word)
    row = [before, *pieces, after]
    parts = [_readings(*row[place : place + 3]) for place in range(len(pieces))]
    if re.match(r"-\W?[0-9]", fold(word)):
        parts[0] = [["minus"], ["negative"]]
    return parts


def readings_in(words: Sequence[str]) -> list[tuple[Reading, Reading]]:
    """Each numeral of a text, alone and with the word after it, beside each way of reading that."""
    row = ["", *words, "", ""]
    pairs = []
    for place, word in enumerate(words):
        if re.search("[0-9]", word):
            before, _, after, further = row[place : place + 4]
            own = chained(*parts_of(word, before, after))
            pairs += [([word], said) for said in own if said]
            if after and len(more := chained(*parts_of(after, word, further))) > 1:
                pairs += [([word, after], said + rest) for said in own for rest in more]
    return pairs


def _pieces(word: str) -> list[str]:
    """Runs of letters, single signs, and numerals that are as long as their known forms allow."""
    runs = _PIECE.findall(re.sub("[\u2019\u2032]", "'", word))
    pieces = []
    while runs:
        known = (count for count in range(_MOST_PIECES, 1, -1) if _of_numeral(fold("".join(runs[:count]))))
        count = next(known, 1)
        pieces.append("".join(runs[:count]))
        del runs[:count]
    return pieces


def _readings(before: str, piece: str, after: str) -> list[Reading]:
    key = fold(piece)
    if piece.replace("'", "").isalpha() or key in _ABBREVIATIONS:
        return _as_word(fold(before), piece, fold(after)) + _as_letters(before, piece)
    if key in CURRENCIES:  # It stands after its number, or else is said there.
        return [[plural(CURRENCIES[key])], [CURRENCIES[key]], []]
    if amount := _AMOUNT.fullmatch(key):
        return _of_numeral(amount[2] if fold(after) in _SCALES else key) or [[piece]]
    said = _of_numeral(unicodedata.normalize("NFKC", key).replace("\u2044", "/"))
    if re.fullmatch("[0-9]/[0-9]|[\u00bc-\u00be]", key) and before.isdecimal():
        said = chained([["and"]], said)
    if re.fullmatch("[0-9]{1,2}(st|nd|rd|th)?", key) and (_is_month(before) or _is_month(after)):
        day = ordinals(int(key.rstrip("stndrh")))
        said += chained(day, [[], ["of"]]) if _is_month(after) else day
    return said or _SIGNS.get(key) or [[piece] if piece.isalnum() else []]


def _as_word(before: str, piece: str, after: str) -> list[Reading]:
    key = fold(piece)
    said = [[piece], *_ABBREVIATIONS.get(key, [])]
    if after[:1].isdecimal():
        said += _BEFORE_NUMBERS.get(key, [])
    if len(key) == 3 and (before[:1].isdecimal() or after[:1].isdecimal()):
        said += [[month] for month in MONTHS if month.startswith(key)]
    units = [[*unit[:-1], name] for unit in _UNITS.get(key, []) for name in (plural(unit[-1]), unit[-1])]
    if before in _UNITS:  # As in km/h
        said += chained([["per"], ["an"]], units)
    if re.search("[0-9\u00bc-\u00be°/]$|°[cf]$|^sq$", before):
        said += units + _AFTER_NUMBERS.get(key, []) + _SCALES.get(key, [])
    if key in _SCALES and (amount := _AMOUNT.fullmatch(before)):
        currency = CURRENCIES[amount[1]]
        said += chained(_SCALES[key], [[plural(currency)], [currency]])
    return said


def _as_letters(before: str, piece: str) -> list[Reading]:
    """As an initialism or a Roman numeral. The word I is a numeral only after a name, as in Elizabeth I."""
    letters, plural_ending = re.subn("(?<=[A-Z])'?s$", "", piece)
    key = letters.lower()
    said = []
    if (letters.isupper() and (key != "i" or before.istitle())) or re.fullmatch("[ivx]{2,}", key):
        said += roman(key)
    is_unpronounceable = not re.search("[aeiouy]", key) or (len(key) <= 3 and before[-1:].isdecimal())
    if key.isascii() and 1 < len(key) <= _LONGEST_INITIALISM and (letters.isupper() or is_unpronounceable):
        said.append([*key[:-1], key[-1] + "'s" * plural_ending])
    return said


def _is_month(word: str) -> bool:
    return any(fold(word).rstrip(".") in (month, month[:3], month[:4]) for month in MONTHS)


def _of_numeral(numeral: str) -> list[Reading]:
    """The likeliest first. There are none unless it is of a known form, and in lower case."""
    return [list(reading) for reading in dict.fromkeys(map(tuple, _by_form(numeral)))][:_MOST_READINGS]


def _by_form(token: str) -> list[Reading]:
    if re.fullmatch(_INTEGER, token):
        return _integer(token)
    if match := re.fullmatch(rf"({_INTEGER})(?:st|nd|rd|th)", token):
        return _number(match[1], "ordinal")
    if match := re.fullmatch(r"([0-9]{1,3}0)'?s", token):
        return [[*words[:-1], plural(words[-1])] for words in _in_pairs(match[1]) + _number(match[1])]
    if match := re.fullmatch(r"([0-2]?[0-9]):([0-5][0-9])", token):
        return _time(int(match[1]), int(match[2]))
    if match := re.fullmatch(r"([0-9]{1,2})/([0-9]{1,3})", token):
        return _fraction(int(match[1]), int(match[2]))
    if match := re.fullmatch(r"([0-9]{1,2})([-/.])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})", token):
        return _date(match[1], match[3], match[4]) + _date(match[3], match[1], match[4])
    if match := re.fullmatch(r"([0-9]{4})-([0-9]{2})-([0-9]{2})", token):
        return _date(match[2], match[3], match[1])
    if match := re.fullmatch(rf"([{''.join(CURRENCIES)}])({_INTEGER})(?:\.([0-9][0-9]))?", token):
        return _money(CURRENCIES[match[1]], match[2], int(match[3] or 0))
    if token[:1] in CURRENCIES and re.fullmatch(_DECIMAL, token[1:]):
        return chained(_by_form(token[1:]), [[plural(CURRENCIES[token[0]])]])
    if match := re.fullmatch(_DECIMAL, token):
        return _decimal(match[1], match[2])
    return []


def chained(*parts: list[Reading]) -> list[Reading]:
    """One reading of each part, in turn."""
    choices = islice(product(*parts), _MOST_READINGS)
    return [[word for reading in choice for word in reading] for choice in choices]


def ordinals(number: int) -> list[Reading]:
    """As of a day or a king: second, or the second."""
    return chained([[], ["the"]], [_words(number, "ordinal")])


def roman(letters: str) -> list[Reading]:
    """There are none unless the letters, in lower case, are a Roman numeral."""
    if not re.fullmatch("(?=.)m{0,3}(c[md]|d?c{0,3})(x[cl]|l?x{0,3})(i[xv]|v?i{0,3})", letters):
        return []
    values = [_ROMAN[letter] for letter in letters]
    number = sum(-value if value < after else value for value, after in zip(values, [*values[1:], 0]))
    return [_words(number), *_in_pairs(str(number)), *ordinals(number)]


def plural(word: str) -> str:
    return _IRREGULAR_PLURALS.get(word) or re.sub("y$(?<!ay)", "ie", word) + "s"


def _integer(digits: str) -> list[Reading]:
    if "," in digits:
        return _number(digits) + (_in_pairs(digits.replace(",", "")) if digits.endswith("00") else [])
    if digits.startswith("0") and len(digits) > 1:
        return _one_by_one(digits) + _in_pairs(digits) + _number(digits)
    return _number(digits) + _in_pairs(digits) + _one_by_one(digits)


def _number(digits: str, kind: str = "cardinal") -> list[Reading]:
    """Without "and" and with it, and each with "a" for a first "one"."""
    digits = digits.replace(",", "")
    if len(digits) > _MOST_DIGITS:
        return []
    british = _words(int(digits), kind)
    forms = [[word for word in british if word != "and"], british]
    return forms + [["a", *words[1:]] for words in forms if words[0] == "one" and len(words) > 1]


def _words(number: int, kind: str = "cardinal") -> Reading:
    from num2words import num2words

    return re.findall("[a-z]+", num2words(number, to=kind))


def _in_pairs(digits: str) -> list[Reading]:
    """As years, rooms and codes are read: nineteen oh five, three twenty."""
    if not 3 <= len(digits) <= 8 or digits.endswith("000"):
        return []
    first, *rest = re.findall("^.(?=(?:..)+$)|..", digits)
    return [_words(int(first)) + [word for pair in rest for word in (_pair(int(pair)) if int(pair) else ["hundred"])]]


def _pair(number: int) -> Reading:
    return ["oh", *_words(number)] if number < 10 else _words(number)


def _one_by_one(digits: str) -> list[Reading]:
    with_zeros = " ".join(_words(int(digit))[0] for digit in digits)
    with_ohs = with_zeros.replace("zero", "oh")
    return [text.split() for text in (with_zeros, with_ohs, re.sub(r"\b(\w+) \1\b", r"double \1", with_ohs))]


def _decimal(whole: str | None, fraction: str) -> list[Reading]:
    """Two decimals may also be a version's number, or the minutes or cents of 10.30."""
    wholes = _number(whole) if whole else [[]]
    if whole == "0":
        wholes += [[], ["oh"], ["nought"]]
    endings = chained([["point"]], _one_by_one(fraction)[:2])
    if len(fraction) == 2:
        endings += chained([["point"], []], [_pair(int(fraction))])
    return chained(wholes, endings)


def _time(hour: int, minute: int) -> list[Reading]:
    on_the_dial = _words(hour % 12 or 12)
    said = chained([_words(hour), on_the_dial], [_pair(minute)] if minute else [["o'clock"], [], ["hundred"]])
    if minute in (15, 30):
        said.append(["half" if minute == 30 else "quarter", "past", *on_the_dial])
    return said


def _fraction(numerator: int, denominator: int) -> list[Reading]:
    """Or a score, a day or 24/7."""
    names = _DENOMINATORS.get(denominator, [" ".join(_words(denominator, "ordinal"))])
    shares = [(name if numerator == 1 else plural(name)).split() for name in names]
    counts = [["one"], ["a"], []] if numerator == 1 else [_words(numerator)]
    as_two = chained([_words(numerator)], [[], ["over"], ["out", "of"], ["slash"]], [_words(denominator)])
    return chained(counts, shares) + as_two


def _date(month: str, day: str, year: str) -> list[Reading]:
    if not (1 <= int(month) <= len(MONTHS) and 1 <= int(day) <= 31):
        return []
    name = MONTHS[int(month) - 1]
    nth = _words(int(day), "ordinal")
    days = [[name, *nth], [name, "the", *nth], ["the", *nth, "of", name], _words(int(month)) + _words(int(day))]
    if len(year) == 2:
        return chained(days, [_pair(int(year))])
    return chained(days, _in_pairs(year) + (_number(year)[:2] if year.startswith("20") else []))


def _money(currency: str, whole: str, cents: int) -> list[Reading]:
    unit = currency if whole == "1" else plural(currency)
    counts = [["one"], ["a"]] if whole == "1" else _number(whole) + _in_pairs(whole.replace(",", ""))
    if not cents:
        return chained(counts, [[unit]])
    change = [*_words(cents), "pence" if currency == "pound" else "cents"]
    if whole == "0":
        return [change]
    return chained(counts, [_pair(cents), [unit, *_words(cents)], [unit, "and", *change], [unit, *change]])
