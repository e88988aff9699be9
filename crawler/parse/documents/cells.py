"""A number in a spreadsheet, as its cell shows it (ECMA-376 part 1, 18.8.30 and 18.8.31)."""

import re
from datetime import datetime, timedelta
from functools import lru_cache

# The date formats among these follow the reader's country, which the file does not know.
BUILT_IN_FORMATS = {
    "1": "0",
    "2": "0.00",
    "3": "#,##0",
    "4": "#,##0.00",
    "9": "0%",
    "10": "0.00%",
    "14": "m/d/yyyy",
    "15": "d-mmm-yy",
    "16": "d-mmm",
    "17": "mmm-yy",
    "18": "h:mm AM/PM",
    "19": "h:mm:ss AM/PM",
    "20": "h:mm",
    "21": "h:mm:ss",
    "22": "m/d/yyyy h:mm",
    **{str(id): "yyyy/m/d" for id in (27, 28, 29, 30, 31, 36, *range(50, 59))},
}
_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|am/pm|general|y+|m+|d+|h+|s+|[0#][0#,.]*|.', re.I)
_MONTHS = "January February March April May June July August September October November December"
_DAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"
_LONGEST_FORMAT = 255


def shown(value: str, format: str, *, from_1904: bool = False) -> str:
    """A date is followed by its ISO form, so that one query finds it in any format."""
    tokens, is_date = _parsed(format[:_LONGEST_FORMAT])
    try:
        number = float(value)
        if not is_date:
            return _number(number, tokens) or (value if value.isdigit() else f"{number:.11g}")
        start = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30)
        moment = start + timedelta(seconds=round(number * 86400))
    except (ValueError, OverflowError):
        return value
    text, day = _date(moment, tokens), moment.date().isoformat()
    return text if day in text or number < 1 else f"{text} ({day})"


@lru_cache(maxsize=256)
def _parsed(format: str) -> tuple[list[str], bool]:
    tokens: list[str] = _TOKEN.findall(format)
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    return tokens, any(token[0] in "ymdhsYMDHS" for token in tokens)


def _number(number: float, tokens: list[str]) -> str | None:
    """None for a format with anything but one run of digits in it."""
    runs = [token for token in tokens if token[0] in "0#"]
    if len(runs) != 1 or runs[0].endswith(",") or "/" in tokens:
        return None
    whole, _, fraction = runs[0].partition(".")
    width = whole.count("0") + (len(fraction) + 1 if fraction else 0)
    # No commas between thousands, as a searcher types none.
    digits = f"{number * (100 if '%' in tokens else 1):0{width}.{len(fraction)}f}"
    return "".join(digits if token is runs[0] else _literal(token) for token in tokens).strip()


def _date(moment: datetime, tokens: list[str]) -> str:
    codes = [token.lower() for token in tokens]
    units = [(n, code[0]) for n, code in enumerate(codes) if code[0] in "ymdhs"]
    names = "".join(unit for _, unit in units)
    minutes = {units[found.start()][0] for found in re.finditer("(?<=h)m|m(?=s)", names)}
    hour = (moment.hour - 1) % 12 + 1 if "am/pm" in codes else moment.hour
    numbers = {"m": moment.month, "d": moment.day, "h": hour, "s": moment.second}
    words = {"m": _MONTHS.split()[moment.month - 1], "d": _DAYS.split()[moment.weekday()]}

    def part(n: int, code: str) -> str:
        if code == "am/pm":
            return "AM" if moment.hour < 12 else "PM"
        if code[0] == "y":
            return str(moment.year)[-4 if len(code) > 2 else -2 :]
        if code[0] in words and len(code) > 2:
            return words[code[0]][: 3 if len(code) == 3 else None]
        if code[0] in numbers:
            return f"{moment.minute if n in minutes else numbers[code[0]]:0{len(code)}}"
        return _literal(tokens[n])

    return "".join(map(part, range(len(codes)), codes)).strip()


def _literal(token: str) -> str:
    if token[0] in '"\\':
        return token[1:].removesuffix('"')
    return " " if token[0] in "_*" else "" if token[0] == "[" else token
