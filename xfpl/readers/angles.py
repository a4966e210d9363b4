"""Bring the many spellings of an angle to one: 12°30'15" W."""

import re

# "Este" and "Est" are left out, since they are common words and east changes no sign.
_SIDES = {
    "N": r"north|norte|nord|noord|с\.? ?ш\.?",
    "S": r"south|sur|sul|sud|süd|zuid|ю\.? ?ш\.?",
    "E": r"east|leste|ost|oost|в\.? ?д\.?",
    "W": r"west|oeste|ouest|ovest|väst|vest|з\.? ?д\.?",
}
SIDE_WORDS = "|".join(_SIDES.values())
SIXTIETHS = r"[0-5]?[0-9](?:[.,][0-9]+)?"
_SIDE = re.compile(rf"(?i)(?<=[0-9°º'′’″”\"]) ?({SIDE_WORDS})(?![\w:=])")
_IN_WORDS = re.compile(
    rf"(?i)(?<![0-9.,])([0-9]{{1,3}}) ?deg[a-z]*\.? ?({SIXTIETHS}) ?min[a-z]*\.?"
    rf"(?: ?({SIXTIETHS}) ?sec[a-z]*\.?)?"
)
_WITH_HYPHENS = re.compile(
    rf"(?<![\w.,-])([0-9]{{1,3}})-({SIXTIETHS})(?:-({SIXTIETHS}))?(?= ?[NSEW]\b)"
)
# Without a compass point, only the end of the value shows that the numbers belong together.
_WITH_SPACES = re.compile(
    rf"(?i)((?:lat|lon)[^\W\d]* *[:=] *[-+−]?[0-9]{{1,3}}) ({SIXTIETHS})(?: ({SIXTIETHS}))?"
    r"(?=\s*$|  |[;,\t](?![0-9])| (?:lat|lon|alt|elev))"
)


def simplify_angles(text: str) -> str:
    """Write the angles in a text with signs for their parts, and letters for compass points."""
    text = _SIDE.sub(lambda match: f" {compass_point(match[1])}", text)
    for spelling in (_IN_WORDS, _WITH_HYPHENS, _WITH_SPACES):
        text = spelling.sub(_with_signs, text)
    return text


def compass_point(word: str) -> str | None:
    """Return N, S, E or W for a word or a letter that means it."""
    fitting = (side for side, words in _SIDES.items() if re.fullmatch(f"(?i){side}|{words}", word))
    return next(fitting, None)


def _with_signs(match: re.Match[str]) -> str:
    degrees, minutes, seconds = match.groups()
    return f"{degrees}°{minutes}′" + (f"{seconds}″" if seconds else "")
