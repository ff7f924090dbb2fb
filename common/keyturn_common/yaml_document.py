"""YAML whose values keep their line numbers, and stay the text that was typed until asked for."""

import difflib
import json
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TypeVar

import yaml

from keyturn_common.files import UnreadableFile, read_text

MOST_BYTES = 16 << 20
_MAX_DEPTH = 32
#: Aliases let a small file stand for a vast one, so what is read is counted.
_MAX_VALUES = 1_000_000
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_INTEGER = re.compile(r"\+?(?:(?P<octal>0[0-7_]{1,30})|0[xbo]\w{1,70}|[0-9][0-9_]{0,30})", re.ASCII)
_JSON = re.compile(r"true|false|-?(0|[1-9][0-9]{0,19})(\.[0-9]{1,20})?")
_UNSEEN = {
    "\t": "indent with spaces, not tabs",
    "\xa0": "this line or the one before has a no-break space",
}

_T = TypeVar("_T")


class Document:
    """One file, and the warnings that reading it gave. `error` makes what its mistakes raise."""

    def __init__(
        self, path: Path | str, error: Callable[[str], Exception], text: str | None = None
    ) -> None:
        """With `text`, the file has been read already."""
        self._path, self._error, self._given = path, error, text
        self._warnings: dict[str, list[int]] = {}
        self._values = 0

    def root(self) -> "Value":
        text = self._text() if self._given is None else self._given
        try:
            depth = 0
            # The composer recurses in C, where a deep file would end the process.
            for event in yaml.parse(text, _LOADER):
                depth += isinstance(event, yaml.CollectionStartEvent)
                depth -= isinstance(event, yaml.CollectionEndEvent)
                line = event.start_mark.line + 1 if event.start_mark else 1
                if depth > _MAX_DEPTH:
                    raise self.mistake(line, f"values are nested more than {_MAX_DEPTH} deep")
                self.count(line, isinstance(event, yaml.NodeEvent))
            self._values = 0
            node = yaml.compose(text, _LOADER)
        except yaml.MarkedYAMLError as error:
            # The library's own message quotes the line, which may hold a secret.
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            cause = re.sub(r"(alias|handle|anchor) '.*'", r"\1", error.problem or "")
            if error.context and error.context_mark:
                cause += f" ({error.context.partition(chr(39))[0]}"
                cause += f" on line {error.context_mark.line + 1})"
            source = "".join(text.split("\n")[max(0, line - 2) : line])
            cause += "".join(f"; {hint}" for unseen, hint in _UNSEEN.items() if unseen in source)
            raise self.mistake(line, f"this is not YAML: {cause}") from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, max(0, text.find(chr(int(error.character))))) + 1
            raise self.mistake(line, "YAML does not allow this control character") from None
        if node is None:
            raise self.mistake(1, "the file is empty")
        return Value(self, "the file", node)

    def mistake(self, line: int, cause: str) -> Exception:
        return self._error(f"{self._path}:{line}: {cause}")

    def warn(self, line: int, text: str) -> None:
        self._warnings.setdefault(text, []).append(line)

    def warnings(self) -> tuple[str, ...]:
        """Return each warning once, with its first line."""
        return tuple(
            f"{self._path}:{lines[0]}: {text}"
            + (f" (and {len(lines) - 1} more like it)" if len(lines) > 1 else "")
            for text, lines in sorted(self._warnings.items(), key=lambda item: item[1][0])
        )

    def count(self, line: int, values: int) -> None:
        self._values += values
        if self._values > _MAX_VALUES:
            raise self.mistake(line, f"the file stands for more than {_MAX_VALUES:,} values")

    def _text(self) -> str:
        try:
            return read_text(Path(self._path), MOST_BYTES)
        except UnreadableFile as error:
            raise self._error(f"{error}.") from None


class Value:
    """The value of one setting. Each method reads it as one type, or raises."""

    def __init__(self, document: Document, name: str, node: yaml.Node) -> None:
        self.name = name
        self.line: int = node.start_mark.line + 1
        self._document = document
        self._node = node

    @property
    def is_null(self) -> bool:
        return bool(self._node.tag == _TAG + "null")

    @property
    def is_list(self) -> bool:
        return isinstance(self._node, yaml.SequenceNode)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self._node, yaml.MappingNode)

    @property
    def place(self) -> str:
        return f"{self._document._path}:{self.line}"

    def mistake(self, cause: str) -> Exception:
        return self._document.mistake(self.line, cause)

    def warn(self, text: str) -> None:
        self._document.warn(self.line, text)

    def text_or_empty(self) -> str:
        return "" if self._node.value == "" and not self.is_null else self.text()

    def json(self) -> object:
        """Read it with no schema: only true, false, null and plain decimal numbers are not text."""
        if self.is_list or self.is_mapping:
            if self.is_list:
                return [each.json() for each in self.items()]
            return {name: each.json() for name, each in self.entries().items()}
        if self.is_null:
            return None
        text = self.text_or_empty()
        return (
            json.loads(text) if self._node.tag != _TAG + "str" and _JSON.fullmatch(text) else text
        )

    def text(self) -> str:
        if not isinstance(self._node, yaml.ScalarNode):
            raise self.mistake(f"{self.name} must be one value; quote it if it is meant as text")
        if not self._node.tag.startswith(_TAG) or self._node.tag == _TAG + "binary":
            raise self.mistake(f"{self.name} starts with a YAML tag; quote it")
        if not self._node.value:
            raise self.mistake(f"{self.name} has no value; quote one that starts with # or &")
        return str(self._node.value)

    def converted(self, convert: Callable[[str], _T], what: str) -> _T:
        try:
            return convert(self.text().strip())
        except ValueError:
            raise self.mistake(f"{self.name} must be {what}, not {self.text()[:60]!r}") from None

    def integer(self, low: int, high: int, what: str = "") -> int:
        def convert(text: str) -> int:
            if not (match := _INTEGER.fullmatch(text)):
                raise ValueError
            number = int(text.replace("_", ""), 8 if match["octal"] else 0)
            if not low <= number <= high:
                raise ValueError
            if match["octal"] and number > 7:
                self.warn(f"{self.name} {text} is octal in YAML, and so stands for {number}")
            return number

        return self.converted(convert, what or f"a number from {low} to {high}")

    def choice(self, options: Mapping[str, _T]) -> _T:
        names = list(options)
        index = self.converted(lambda text: names.index(text.lower()), f"one of {', '.join(names)}")
        return options[names[index]]

    def boolean(self) -> bool:
        return self.choice(yaml.SafeLoader.bool_values)

    def items(self) -> list["Value"]:
        if self.is_null:
            return []
        if not isinstance(self._node, yaml.SequenceNode):
            raise self.mistake(f"{self.name} must be a list")
        self._document.count(self.line, len(self._node.value))
        return [Value(self._document, f"an entry of {self.name}", n) for n in self._node.value]

    def entries(self) -> dict[str, "Value"]:
        return self._entries(0)

    def fields(self, known: Collection[str]) -> "Settings":
        """Read a mapping that may hold nothing else."""
        values = self._entries(0)
        for name in (name for name in values if name not in known):
            near = difflib.get_close_matches(name.lower(), known, 1)
            hint = f"did you mean {near[0]}?" if near else f"there are {', '.join(known)}"
            raise values[name].mistake(f"{self.name} has no field {name[:60]!r}; {hint}")
        return Settings(self, values)

    def settings(self, known: Collection[str], unused: Mapping[str, str]) -> "Settings":
        """Read a mapping. `unused` says why each of some other settings has no meaning here."""
        values = self._entries(0)
        for name, value in values.items():
            if name in known:
                continue
            if "secret" in known and name not in unused and (value.is_null or "secret" in name):
                # As in {secret: a,b}. The name is part of the secret, so it is not shown.
                raise value.mistake("this is not a setting of a key; quote the secret")
            near = [] if name in unused else difflib.get_close_matches(name.lower(), known, 1, 0.85)
            if near and near[0] not in values:
                # Going on without a misspelt key setting would send unsigned packets.
                raise value.mistake(f"there is no setting {name!r}; did you mean {near[0]}?")
            why = unused.get(name, "keyturn has no such setting here")
            value.warn(f"{name[:60]!r} is ignored: {why}")
        return Settings(self, values)

    def _entries(self, depth: int) -> dict[str, "Value"]:
        if self.is_null:
            return {}
        if not isinstance(self._node, yaml.MappingNode) or depth > _MAX_DEPTH:
            raise self.mistake(f"{self.name} must be a mapping of settings to values")
        self._document.count(self.line, 1 + len(self._node.value))
        merged: dict[str, Value] = {}
        own: dict[str, Value] = {}
        for key, node in self._node.value:
            name = Value(self._document, "the name of a setting", key).text()
            value = Value(self._document, name, node)
            value.line = key.start_mark.line + 1
            if key.tag == _TAG + "merge":
                for source in value.items() if isinstance(node, yaml.SequenceNode) else [value]:
                    merged = source._entries(depth + 1) | merged
            elif name in own:
                raise value.mistake(f"{name[:60]!r} is already set on line {own[name].line}")
            else:
                own[name] = value
        return merged | own


class Settings:
    def __init__(self, owner: Value, values: Mapping[str, Value]) -> None:
        self._owner = owner
        self._values = values

    def __getitem__(self, name: str) -> Value:
        if name not in self._values:
            raise self._owner.mistake(f"{self._owner.name} needs the setting {name}")
        return self._values[name]

    def get(self, name: str) -> Value | None:
        return self._values.get(name)

    def integer(self, name: str, low: int, high: int) -> int | None:
        return self[name].integer(low, high) if name in self._values else None

    def items(self, name: str) -> list[Value]:
        return self[name].items() if name in self._values else []
