"""What the name of a column says."""

import re
import unicodedata


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME_WORDS = word_set(
    "time date datetime timestamp ts epoch unix utc period datum zeit zeitstempel fecha heure tiempo "
    "дата время 日期 时间 時間 日付 時刻 日時 날짜 시간"
)
COUNTER_WORDS = word_set("index idx id row rowid round step t iter iteration trial tick seq no nr # n°")

_PERIOD_SECONDS = {
    word_set("year yr yyyy jahr année annee año ano anno год 年 년"): 365.25 * 86400,
    word_set("month monat mois mes mês mese месяц 月 월"): 365.25 * 86400 / 12,
    word_set("week wk woche kw semaine semana"): 7 * 86400,
    word_set("day doy dayofyear tag jour día dia giorno день 日 일"): 86400,
    word_set("hour hr hh stunde heure hora ora час 時 时 시"): 3600,
    word_set("minute minuto 分"): 60,
    word_set("second seconds sec sekunde elapsed 秒"): 1,
}
_PERIOD_FILLERS = word_set(
    "number num no nr n index idx id of the in experiment exp test study campaign trial"
)


def fold(name: str) -> str:
    """A name without the differences of case and spacing that people overlook."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def tokens_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+|#", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def names_an_index(name: str) -> bool:
    return not (TIME_WORDS | COUNTER_WORDS).isdisjoint(tokens_of(name))


def fits(pattern: str, name: str) -> bool:
    """Whether a name fits a pattern with * and ?."""
    # Not fnmatch: brackets in a header hold a unit, not a set of letters.
    expression = re.escape(fold(pattern)).replace(r"\*", ".*").replace(r"\?", ".")
    return re.fullmatch(expression, fold(name)) is not None


def period_seconds(name: str) -> float | None:
    """The length of the period that a column counts, as `day` and `week_number` do. Else None."""
    joined = re.sub(r"^(day|week)s (since|from) (start|launch)$", r"\1", " ".join(tokens_of(name)))
    word = "".join(token for token in joined.split() if token not in _PERIOD_FILLERS)
    return next((seconds for words, seconds in _PERIOD_SECONDS.items() if word in words), None)


def counts_periods(name: str) -> bool:
    """Whether a column numbers days or weeks. Unlike hours and months, those seldom start again."""
    return period_seconds(name) in (86400, 7 * 86400)
