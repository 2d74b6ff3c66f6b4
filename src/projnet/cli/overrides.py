"""Turn arguments, as a shell passes them, into Hydra overrides that mean what was typed."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from projnet.compat.synonyms import stored_key, stored_value
from projnet.errors import InputError

# Keys whose value is a path or a name, by their last word.
_TEXT_KEY = re.compile(
    r"(^|[._])(input|sinogram|output|dir|folder|file|path|root"
    r"|checkpoint|models|resume|init|angles|flat|dark|key|run_name|psf|vectors|calibration|maps|trajectory)$"
)
_OUTPUT_KEY = re.compile(r"(^|[._])(output|dir|folder)$")
_SWEEP_FUNCTION = re.compile(r"(choice|range|glob|sort|shuffle)\(.*\)")


def key_of(override: str) -> str:
    """The key that an override sets, adds or deletes."""
    return override.partition("=")[0].lstrip("+~")


def escape(text: str) -> str:
    """The config value that reads back as `text`, with no interpolation."""
    return re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + r"\${", text)


def quote(text: str) -> str:
    """The override value that reads back as `text`."""
    return QuotedString(escape(text), Quote.single).with_quotes()


def expand_files(arguments: Iterable[str]) -> list[str]:
    """Replace each `@FILE` by that file's lines, one argument a line."""
    expanded = []
    for argument in arguments:
        if not argument.startswith("@"):
            expanded.append(argument)
            continue
        try:
            lines = Path(argument[1:]).expanduser().read_text(encoding="utf-8-sig").splitlines()
        except (OSError, UnicodeError) as error:
            raise InputError(f"Cannot read {argument[1:]} as a text file with one key=value a line.") from error
        expanded += [line for line in map(str.strip, lines) if line and not line.startswith("#")]
    return expanded


def protect(argument: str, multirun: bool) -> str:
    """The argument with its key as configs hold it, and its value quoted where Hydra's grammar would misread it."""
    typed, equals, value = argument.partition("=")
    key = stored_key(key_of(argument))
    prefix, value = typed.removesuffix(key_of(argument)) + key, stored_value(key, value)
    argument = prefix + equals + value
    if argument.startswith("~") and _parses(argument):
        return argument
    if not equals or not _parses(f"{prefix}=0"):
        raise InputError(f"{argument!r} is not of the form key=value. Quote a path that has spaces; see --help.")
    if _TEXT_KEY.search(key):
        return f"{prefix}={_text_value(key, value, multirun)}"
    if _parses(argument):
        return argument
    if value.startswith(("[", "{", "'", '"')) or _SWEEP_FUNCTION.match(value):
        raise InputError(f"Cannot read {argument!r}. Check its brackets and quotes: a list looks like '{key}=[1,2]'.")
    return f"{prefix}={','.join(map(quote, value.split(',') if multirun else [value]))}"


def _text_value(key: str, value: str, multirun: bool) -> str:
    if not value:  # most often an unset shell variable, which must not pass for the default
        raise InputError(f"{key} is empty. Give it a value or leave it out.")
    if value == "null":
        return value
    if _exists(value):
        return _path(value)
    if value[0] in "'\"" and _parses(f"key={value}"):  # already quoted for Hydra
        return _path(value[1:-1]) if _exists(value[1:-1]) else value
    if _OUTPUT_KEY.search(key):
        return _path(value)
    is_list = value[0] + value[-1] == "[]"
    if (is_list or (multirun and _SWEEP_FUNCTION.fullmatch(value))) and _parses(f"key={value}"):
        return value
    return ",".join(map(_path, _split(value))) if multirun else _path(value)


def _split(value: str) -> list[str]:
    """Split at the commas that are not part of an existing path."""
    pieces, paths = value.split(","), []
    while pieces:
        count = next((n for n in range(len(pieces), 1, -1) if _exists(",".join(pieces[:n]))), 1)
        paths.append(",".join(pieces[:count]))
        pieces = pieces[count:]
    return paths


def _path(text: str) -> str:
    # Shells leave the ~ in `data.root=~/ct` alone.
    return text if text == "null" else quote(os.path.expanduser(text))


def _exists(text: str) -> bool:
    return os.path.lexists(os.path.expanduser(text))


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True
