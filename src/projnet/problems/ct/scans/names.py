"""The customary names of a scan's parts, for arrays and for files."""

import re

from projnet.problems.ct.scans.angles import unit_in

_WHEN = r"(_?(before|pre|start|begin|after|post|end|final|hst))?"
_FLAT = r"(flat|white|open_?beam|bright)s?(_?field)?s?"
_DARK = r"(darks?(_?(field|current))?|black_?field)s?"
_MAYBE_FLAT, _MAYBE_DARK = r"refs?|references?|air|blanks?|gain|empty|bak", r"dc|dk|drk|blacks?|offsets?"
# Short and common words mark a part only as the whole name: "air" is a flat, but "air_filter" is an object.
_PLAIN = {
    "data": r"sino(gram)?s?|data|proj(ection)?s?|prj|tomo|radio(graph)?s?",
    "flat": rf"({_FLAT}|ff|ob|i0|io|{_MAYBE_FLAT}){_WHEN}",
    "dark": rf"({_DARK}|df|di|{_MAYBE_DARK}){_WHEN}",
    "angles": r"((rotation|proj|projection|tilt)_?)?(angle|theta)s?(_?(deg|degrees|rad|radians))?",
}
_AMONG_WORDS = {"dark": rf"(.*_)?{_DARK}(_.*)?", "flat": rf"(.*_)?(?!bright){_FLAT}(_.*)?"}
_BESIDE = {"flat": r"ob|ff|bf|open|beam|flat[a-z]", "dark": r"dc|df|dark[a-z]"}


def role(key: str, plain: bool = False) -> str | None:
    """data, flat, dark or angles. Unless `plain`, the word for a flat or a dark may stand among others."""
    name = key.rpartition("/")[2].lower()
    if re.search(r"(flat|dark|white|field)_?corr", name):  # flat_corrected is no flat
        return None
    if name.startswith("theta_") and not unit_in(name):  # Data Exchange keeps the angles of flats and darks too
        return None
    patterns = [*_PLAIN.items(), *([] if plain else _AMONG_WORDS.items())]
    return next((part for part, pattern in patterns if re.fullmatch(pattern, name)), None)


def is_ambiguous(key: str) -> bool:
    """Whether a name for flats or darks has other meanings too, as a reference image or an offset has."""
    return bool(re.fullmatch(rf"({_MAYBE_FLAT}|{_MAYBE_DARK}){_WHEN}", key.rpartition("/")[2].lower()))


def role_beside(name: str, data: str) -> str | None:
    """The role of files beside those of the views. Words that both names have are the object's: white_oak_dark."""
    own = [word for word in name.split("_") if word not in data.split("_")] or name.split("_")[-1:]
    own = [word.removeprefix(data) or word for word in own]  # rockflat beside rock
    # Beside the views, less is enough: one short word among others, or a letter for the set, as in flatA.
    parts = [part for part, pattern in _BESIDE.items() if any(re.fullmatch(pattern, word) for word in own)]
    return role("_".join(own)) or role(own[-1], plain=True) or (parts[0] if len(parts) == 1 else None)


def time_of(name: str) -> float | None:
    """How many views were taken before frames of this name, if it tells."""
    if re.search(r"(after|post|end|final)(_|$)", name.lower()):
        return float("inf")
    return 0.0 if re.search(r"(before|pre|start|begin)(_|$)", name.lower()) else None
