"""The words that the readers know. Structure decides first; a word only saves a question or sharpens an edge."""

from __future__ import annotations

import re

from .cells import Cell, plain


def _any_of(words: str, signs: str = "(?!)") -> re.Pattern[str]:
    """Whole words, or signs and the words of scripts that have no spaces."""
    return re.compile(rf"(?<![^\W\d])(?:{words})(?![^\W\d])|{signs}", re.IGNORECASE)


# In the label of a row
_TOTAL = (
    "(?:grand |sub ?)?totals?|total(?:e|es|en|t|i)|totaal|sum|summe|summa|suma|somme|soma|somma|(?:ins)?gesamt|"
    "gesamtsumme|gesamtergebnis|zwischensumme|zusammen|sous total|total général|ensemble|razem|ogółem|celkem|"
    "yhteensä|i alt|összesen|toplam|итого|всего|合計|合计|総数|总计|小計|小计|계|합계"
)
TOTAL_LABEL = re.compile(_TOTAL)
TOTAL_WORD = _any_of(_TOTAL + "|overall|all|alle|tous|todos")
STATISTIC_LABEL = re.compile("average|mean|median|count|min|max|minimum|maximum|mittelwert|moyenne|promedio")
ZERO_LABEL = re.compile("nil|zero")
BELOW = _any_of(
    "under|below|less|fewer|up ?to|at most|to|lt|le|unter|bis|weniger|moins|jusqu|menos|hasta|até|meno|fino|tot|minder",
    "[<≤]|以下|未満",
)
ABOVE = _any_of(
    "over|above|more|greater|higher|at least|from|plus|up|gt|ge|über|ab|mehr|más|mas|mais|più|oltre|meer|vanaf",
    "[>≥+]|以上|超",
)
UNDER = _any_of("under|below|(?:less|fewer) than|lt|unter|weniger als|moins de|menos de|minder dan", "<(?!=)|未満")
OVER = _any_of("over|above|(?:more|greater) than|gt|über|mehr als|plus de|m[aá]s de|mais de|meer dan", ">(?!=)")
NEGATION = _any_of("not?|nicht|pas|non|não|niet|au|al|lo|pelo")  # "au moins" turns round as "no less" does
INCLUSIVE = _any_of(r"equal|incl\w*|at or|gleich|égal|igual")
NO_EDGE = re.compile(
    r"[-+]?(inf|infinity|∞)|\+|open|unlimited|no limit|(and |or )?(over|above|more|up)|(und )?(mehr|größer)|(et )?plus",
    re.IGNORECASE,
)
POWERS = {
    word: power
    for power, words in {
        3: "k thousand thousands tsd tausend mille mila tys тыс 千",
        4: "万 萬 만",
        5: "lakh lakhs",
        6: "m mn mm million millions millionen mio mill mln millón millones milhão milhões milioni miljoen млн 百万",
        7: "crore crores 千万",
        8: "億 亿 억",
        9: "b bn billion billions mrd mld milliard milliards milliarden млрд",
    }.items()
    for word in words.split()
}

# In the heading of a column, once it is made plain
_EDGE = r"(\w+ ){{0,3}}({})( (edge|bound|boundary|limit|end|amount|value|band|range|bin|income|size))*"
_OF = r"( (of )?(claims?|loss|losses|amounts?|sizes?|value|cost|paid|incurred|severity|income|sum insured))*"
HEADINGS = {
    role: re.compile(pattern)
    for role, pattern in {
        "lower": _EDGE.format("lower|low|lo|from|min|minimum|start|left") + "|thr|ge|von|ab|untergrenze|desde",
        "upper": _EDGE.format("upper|high|hi|to|max|maximum|end|right") + "|le|bis|obergrenze|hasta",
        "count": r"(\w+ )?(counts?|frequency)|n|freq|(total )?(number|no|num)( .+)?|claims|policies|households|returns"
        r"|(anzahl|nombre|número|numero|aantal|antal|liczba)( .+)?|häufigkeit|effectifs?|frecuencia",
        "total": rf"(total|sum|aggregate){_OF}|summe|somme|suma",
        "mean": rf"(mean|average|avg){_OF}|(bracket|top)avg|mittelwert|durchschnitt|moyenne|promedio",
        "amount": "amounts?|betrag|montant|importe",
        "label": r"(\w+ )*(range|band|bracket|interval|bin)|size of .+|(\w+ )?size|class|label|threshold|edge",
    }.items()
}
PERCENTILE = re.compile("p|percentile|quantile")
MEAN = _any_of("mean|average|avg|mittelwert|durchschnitt|moyenne|promedio")
SPREAD = _any_of("error|se|sd|std|deviation|margin|moe|ci|cv|rse|median")
SHARE = _any_of("percent|percentage|percentile|pct|share|proportion|p|anteil|prozent|bracketsh|topsh", "%")
PERCENT = _any_of("percent|percentage|pct|prozent", "%")
# gpinter's names
SHARE_OF_TOTAL, OWN_SHARE, FROM_THE_TOP = map(re.compile, ("(bracket|top)sh", "bracketsh", "top(sh|avg)"))
CUMULATIVE = _any_of(r"(?:ac)?[ck]umul\w*|acumul\w*|cum|cumsum|running|cdf|topavg|topsh", "累")
BEYOND = _any_of(r"above|over|below|under|exceed\w*|at least|at most|or more|or less|up to", "[<>≤≥]")
YEAR = re.compile("19[5-9][0-9]|20[0-9][0-9]")
IDENTIFIER = re.compile(r"|(\w+ )?(id|index|row|code|year)|\w+id|nr|no|number|unnamed 0")
LIMIT = re.compile(r"(policy )?(limit|cap)s?|sum insured")
NO_LIMIT = re.compile(r"\+?inf(inity|inite)?|unlimited|no limit|none|\u221e")
WEIGHT = _any_of("rate|weights?|probability|frequency|freq|count")
MONEY = _any_of("usd|eur|euros?|gbp|chf|dollars?|pounds?", "[$£€¥]")
_LARGE_UNITS = {
    10**3: _any_of(
        r"thousands?|tsd|tausend|milliers|miles de|dzd|keur|teur|(?<![\d,.])(?:1[ ,.]?)?000s?(?![\d,.])",
        r"\bk[$£€]|[$£€]k\b",
    ),
    10**6: _any_of("millions?|millionen|millones|mio|mln|meur", r"\bm[$£€]|[$£€]mn?\b"),
    10**9: _any_of("billions?|bn|mrd"),
}


def unit_in(heading: str) -> int | None:
    """The factor that a heading speaks of."""
    return max(
        (factor for factor, word in _LARGE_UNITS.items() if word.search(heading.replace("_", " "))), default=None
    )


def is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(TOTAL_WORD.match(plain(cell)))
