"""The ways in which English speakers read numerals and signs."""

import re
from itertools import islice, product

from num2words import num2words

from asrkit.text.characters import fold

Reading = list[str]

_CURRENCIES = {"$": "dollar", "£": "pound", "€": "euro"}
_SIGNS = {"&": "and", "%": "percent", "+": "plus", "=": "equals", "@": "at"}
_MOST_DIGITS = 15
_MOST_CHARACTERS = 40
_MOST_READINGS = 16

_INTEGER = r"[0-9]{1,3}(?:,[0-9]{3})+|[0-9]+"


def readings(token: str) -> list[Reading]:
    """The likeliest first. None if the token is neither a sign nor a numeral of a known form."""
    if token in _SIGNS:
        return [[_SIGNS[token]]]
    if len(token) > _MOST_CHARACTERS or not re.search("[0-9]", token):
        return []
    distinct = dict.fromkeys(map(tuple, _readings(fold(token))))
    return [list(reading) for reading in islice(distinct, _MOST_READINGS)]


def _readings(token: str) -> list[Reading]:
    if re.fullmatch(_INTEGER, token):
        return _integer(token)
    if match := re.fullmatch(rf"({_INTEGER})(?:st|nd|rd|th)", token):
        return _number(match[1], "ordinal")
    if match := re.fullmatch(r"([0-9]{1,3}0)'?s", token):
        return [[*words[:-1], _plural(words[-1])] for words in _in_pairs(match[1]) + _number(match[1])]
    if match := re.fullmatch(r"([0-2]?[0-9]):([0-5][0-9])", token):
        return _time(int(match[1]), int(match[2]))
    if match := re.fullmatch(r"([a-z]+)-?([0-9].*)", token):
        return _chained(_letters(match[1]), _readings(match[2]))
    if match := re.fullmatch(r"(.*[0-9])-?([a-z]+)", token):
        return _chained(_readings(match[1]), _letters(match[2]))
    return _quantity(token)


def _quantity(token: str) -> list[Reading]:
    """A number that counts something, with any sign, decimals, currency or percent sign."""
    if token.startswith("-"):
        return _chained([["minus"], ["negative"]], _quantity(token[1:]))
    if token.endswith("%"):
        return _chained(_quantity(token[:-1]), [["percent"]])
    if match := re.fullmatch(rf"([$£€])({_INTEGER})(?:\.([0-9][0-9]))?", token):
        return _money(_CURRENCIES[match[1]], match[2], int(match[3] or 0))
    if match := re.fullmatch(rf"({_INTEGER})?\.([0-9]+)", token):
        whole = _number(match[1]) if match[1] else [[]]
        if match[1] == "0":
            whole.append([])
        return _chained(whole, [["point"]], _one_by_one(match[2]))
    return _number(token) if re.fullmatch(_INTEGER, token) else []


def _chained(*parts: list[Reading]) -> list[Reading]:
    """One reading of each part, in turn."""
    choices = islice(product(*parts), _MOST_READINGS)
    return [[word for reading in choice for word in reading] for choice in choices]


def _integer(digits: str) -> list[Reading]:
    if "," in digits:
        return _number(digits)
    if digits.startswith("0") and len(digits) > 1:
        return _one_by_one(digits) + _number(digits)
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
    """As years and room numbers are read: nineteen oh five, three twenty."""
    if len(digits) not in (3, 4) or digits.endswith("000"):
        return []
    hundreds, rest = divmod(int(digits), 100)
    return [_words(hundreds) + (_last_pair(rest) if rest else ["hundred"])]


def _last_pair(number: int) -> Reading:
    return ["oh", *_words(number)] if number < 10 else _words(number)


def _one_by_one(digits: str) -> list[Reading]:
    words = [num2words(int(digit)) for digit in digits]
    return [words, ["oh" if word == "zero" else word for word in words]]


def _time(hour: int, minute: int) -> list[Reading]:
    endings = [_last_pair(minute)] if minute else [["o'clock"], []]
    return _chained([_words(hour)], endings)


def _money(currency: str, whole: str, cents: int) -> list[Reading]:
    unit = currency if whole == "1" else _plural(currency)
    if not cents:
        return _chained(_number(whole), [[unit]])
    small_unit = "pence" if currency == "pound" else "cents"
    endings = [_last_pair(cents), [unit, *_words(cents)], [unit, "and", *_words(cents), small_unit]]
    return _chained(_number(whole), endings)


def _letters(letters: str) -> list[Reading]:
    """Beside a number, as in mp3 or 5-minute, they may be a word or be named in turn."""
    return [[letters], list(letters)] if len(letters) <= 3 else [[letters]]


def _plural(word: str) -> str:
    return re.sub("y$", "ie", word) + "s"
