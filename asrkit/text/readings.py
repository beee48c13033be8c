"""The ways in which English speakers read what is not spelled out: amounts, codes, signs and abbreviations.

A written word is read as a row of parts, and each part has readings among which the audio can choose. An empty
reading means that the part may go unsaid, as the dash of 555-0199 does.
"""

import re
import unicodedata
from collections.abc import Sequence

from asrkit.text import numerals
from asrkit.text.characters import fold
from asrkit.text.numerals import CURRENCIES, MONTHS, Reading, plural

Parts = list[list[Reading]]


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
            own = numerals.chained(*parts_of(word, before, after))
            pairs += [([word], said) for said in own if said]
            if after and len(more := numerals.chained(*parts_of(after, word, further))) > 1:
                pairs += [([word, after], said + rest) for said in own for rest in more]
    return pairs


def _pieces(word: str) -> list[str]:
    """Runs of letters, single signs, and numerals that are as long as their known forms allow."""
    runs = _PIECE.findall(re.sub("[\u2019\u2032]", "'", word))
    pieces = []
    while runs:
        known = (count for count in range(_MOST_PIECES, 1, -1) if numerals.readings(fold("".join(runs[:count]))))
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
        return numerals.readings(amount[2] if fold(after) in _SCALES else key) or [[piece]]
    said = numerals.readings(unicodedata.normalize("NFKC", key).replace("\u2044", "/"))
    if re.fullmatch("[0-9]/[0-9]|[\u00bc-\u00be]", key) and before.isdecimal():
        said = numerals.chained([["and"]], said)
    if re.fullmatch("[0-9]{1,2}(st|nd|rd|th)?", key) and (_is_month(before) or _is_month(after)):
        day = numerals.ordinals(int(key.rstrip("stndrh")))
        said += numerals.chained(day, [[], ["of"]]) if _is_month(after) else day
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
        said += numerals.chained([["per"], ["an"]], units)
    if re.search("[0-9\u00bc-\u00be°/]$|°[cf]$|^sq$", before):
        said += units + _AFTER_NUMBERS.get(key, []) + _SCALES.get(key, [])
    if key in _SCALES and (amount := _AMOUNT.fullmatch(before)):
        currency = CURRENCIES[amount[1]]
        said += numerals.chained(_SCALES[key], [[plural(currency)], [currency]])
    return said


def _as_letters(before: str, piece: str) -> list[Reading]:
    """As an initialism or a Roman numeral. The word I is a numeral only after a name, as in Elizabeth I."""
    letters, plural_ending = re.subn("(?<=[A-Z])'?s$", "", piece)
    key = letters.lower()
    said = []
    if (letters.isupper() and (key != "i" or before.istitle())) or re.fullmatch("[ivx]{2,}", key):
        said += numerals.roman(key)
    is_unpronounceable = not re.search("[aeiouy]", key) or (len(key) <= 3 and before[-1:].isdecimal())
    if key.isascii() and 1 < len(key) <= _LONGEST_INITIALISM and (letters.isupper() or is_unpronounceable):
        said.append([*key[:-1], key[-1] + "'s" * plural_ending])
    return said


def _is_month(word: str) -> bool:
    return any(fold(word).rstrip(".") in (month, month[:3], month[:4]) for month in MONTHS)
