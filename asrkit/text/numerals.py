"""The ways in which English speakers read numerals."""

import re
from itertools import islice, product

from num2words import num2words

Reading = list[str]

CURRENCIES = {"$": "dollar", "£": "pound", "€": "euro", "¥": "yen", "₹": "rupee"}
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MOST_DIGITS = 15
_MOST_READINGS = 16
_DENOMINATORS = {2: ["half"], 4: ["quarter", "fourth"]}
_IRREGULAR_PLURALS = {"half": "halves", "foot": "feet", "inch": "inches", "yen": "yen", "hertz": "hertz"}
_ROMAN = {"i": 1, "v": 5, "x": 10, "l": 50, "c": 100, "d": 500, "m": 1000}

_INTEGER = r"[0-9]{1,3}(?:,[0-9]{3})+|[0-9]+"
_DECIMAL = rf"({_INTEGER})?\.([0-9]+)"


def readings(numeral: str) -> list[Reading]:
    """The likeliest first. There are none unless it is of a known form, and in lower case."""
    distinct = dict.fromkeys(map(tuple, _readings(numeral)))
    return [list(reading) for reading in islice(distinct, _MOST_READINGS)]


def _readings(token: str) -> list[Reading]:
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
        return chained(_readings(token[1:]), [[plural(CURRENCIES[token[0]])]])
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
    with_zeros = " ".join(num2words(int(digit)) for digit in digits)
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
