"""TOML to typed tables, with errors that name the key and a remedy."""

import difflib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from tropostream.errors import ConfigError, InputError
from tropostream.formats.common.atomic_write import printable
from tropostream.formats.common.textfile import read_lines

MAX_CHARACTERS = 32 << 20  # 10,000 stations take about one million
MAX_DEPTH = 16  # of a dotted key, or of tables and lists within each other
MAX_PARTS = 500_000  # dots, brackets and braces outside strings; 10,000 stations take under 100,000

T = TypeVar("T")

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?|'
    r"'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")
_TOO_DEEP = "is nested too deeply to be a configuration"
_URL_PARTS = ("host", "port", "tls", "mountpoint", "device", "baud", "bytesize", "parity", "stopbits")
_PLAIN_WORDS = {
    "`object | str`": "text in quotes or a [table]",
    "`str | object`": "text in quotes or a [table]",
    "`float`": "a number",
    "`int`": "a whole number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`object`": "a [table]",
    "`array`": "a list",
    "Object missing required field": "Missing the key",
    "Invalid enum value": "Unknown value",
}


def read_toml(path: Path) -> dict[str, Any]:
    lines, size = [], 0
    try:
        for line in read_lines(path):
            lines.append(line)
            if (size := size + len(line) + 1) > MAX_CHARACTERS:
                raise ConfigError(
                    f"{path}: is larger than {MAX_CHARACTERS >> 20} MiB: is it a configuration?"
                )
        text = "\n".join(lines)
        _check_cost(path, text)
        document = tomllib.loads(text)
    except InputError as error:
        raise ConfigError(str(error)) from None
    except ValueError as error:
        hint = "text needs straight quotes, and decimals a point"
        raise ConfigError(f"{path}: is not valid TOML: {error}; {hint}") from None
    except RecursionError:
        raise ConfigError(f"{path}: {_TOO_DEEP}") from None
    _check_values(path, document, "", 0)
    return document


def _check_cost(path: Path, text: str) -> None:
    """Refuses what would take the parser huge memory. A dotted key costs it the square of its length."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    if key := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, key.start()) + 1
        raise ConfigError(f"{path}: the key on line {line} has more than {MAX_DEPTH} parts: it {_TOO_DEEP}")
    if sum(map(bare.count, ".[{")) > MAX_PARTS:
        raise ConfigError(f"{path}: has more than {MAX_PARTS:,} dots and brackets: is it a configuration?")


def _check_values(path: Path, value: object, where: str, depth: int) -> None:
    """Refuses deep nesting, and a NUL in any text, which no path, host name or topic can hold."""
    if depth > MAX_DEPTH:
        raise ConfigError(f"{path}: {_TOO_DEEP}")
    if isinstance(value, str) and "\0" in value:
        raise ConfigError(f"{path}: {printable(where)}: holds a NUL character: remove it")
    if isinstance(value, dict):
        for key, each in value.items():
            for part in (key, each):
                _check_values(path, part, f"{where}.{key[:80]}" if where else key[:80], depth + 1)
    elif isinstance(value, list):
        for index, each in enumerate(value):
            _check_values(path, each, where + _member(each, index), depth + 1)


def _member(value: object, index: int) -> str:
    """How a message names one member of a list."""
    name = value.get("id") if isinstance(value, dict) else None
    return f" {name[:200]!r}" if isinstance(name, str) else f" no. {index + 1}"


def convert(document: dict[str, Any], kind: type[T]) -> T:
    """Raises ConfigError. The message quotes no value but a wrong choice, as a value may be a secret."""
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `$")
    steps = [int(step) if step.isdigit() else step for step in re.findall(r"\w+", path)]
    root = expected = inspect.type_info(kind)
    value: Any = document
    where = ""
    for step in steps:
        expected, value = _inside(expected, step), value[step]
        if isinstance(step, str):
            where += f".{step}" if where else step
        else:
            where += _member(value, step)
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        problem = _unknown_key(unknown[1], expected, root, ".".join(s for s in steps if isinstance(s, str)))
    else:
        problem = problem.replace(" | null", "")
        for jargon, plain in _PLAIN_WORDS.items():
            problem = problem.replace(jargon, plain)
        if isinstance(expected := _bare(expected), inspect.LiteralType):
            problem += f": use one of {', '.join(map(repr, expected.values))}"
        elif isinstance(expected, inspect.ListType) and isinstance(value, dict):
            problem += f": write [[{where}]] with double brackets"
    raise ConfigError(f"{where or 'top level'}: {problem[0].lower()}{problem[1:]}")


def _bare(kind: inspect.Type) -> inspect.Type:
    if isinstance(kind, inspect.UnionType):
        return _bare(next((each for each in kind.types if _keys(each)), kind.types[0]))
    return _bare(kind.type) if isinstance(kind, inspect.Metadata) else kind


def _keys(kind: inspect.Type) -> dict[str, inspect.Type]:
    kind = _bare(kind)
    if isinstance(kind, inspect.ListType):
        return _keys(kind.item_type)
    return {field.name: field.type for field in kind.fields} if isinstance(kind, inspect.StructType) else {}


def _inside(kind: inspect.Type, step: str | int) -> inspect.Type:
    kind = _bare(kind)
    return kind.item_type if isinstance(kind, inspect.ListType) else _keys(kind)[str(step)]


def _homes(key: str, kind: inspect.Type, path: str = "") -> Iterator[str]:
    """The tables that do take this key."""
    for name, inner in _keys(kind).items():
        if name == key:
            yield f"in [{path}]" if path else "at the top of the file"
        yield from _homes(key, inner, f"{path}.{name}" if path else name)


def _unknown_key(key: str, table: inspect.Type, root: inspect.Type, path: str) -> str:
    known = list(_keys(table))
    if key == "password":
        return "a password does not go in this file: use password_env or password_file"
    if "url" in known and key in _URL_PARTS:
        return f"{key!r} is written as part of the url"
    if "url" in known and key == "topic":
        return "a topic is written in quotes, in place of this table"
    if path and (inside := list(_homes(key, table, path))):
        return f"the key {key!r} belongs {' or '.join(inside)}"
    if home := min(_homes(key, root), key=len, default=None):
        return f"the key {key!r} belongs {home}"
    close = difflib.get_close_matches(key.lower(), known, n=1)
    close = close or [name for name in known if name[:3] == key.lower()[:3]]
    remedy = f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(known)}"
    return f"unknown key {key!r}: {remedy}"
