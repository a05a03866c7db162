"""The files that a scenario names."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from asyncfdgm.files.text.decoding import Dialect, Source

Keys = TypeVar("Keys", bound=Hashable)
Parsed = TypeVar("Parsed")


@dataclass(frozen=True, kw_only=True)
class TextKeys:
    """How to read a file that is ambiguous."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.encoding, self.delimiter, self.decimal, self.header, self.sheet)


@dataclass
class Files:
    """Each file is read once and parsed once, however many runs of a study use it."""

    folder: Path
    sources: dict[str, Source] = field(default_factory=dict)
    parsed: dict[Hashable, Any] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Files, (self.folder, self.sources)  # the bytes travel, not what was parsed from them

    def locate(self, name: str) -> Path:
        return self.folder / Path(name.replace("\\", "/")).expanduser()

    def source(self, name: str) -> Source:
        if name not in self.sources:
            path = self.locate(name)
            summary = path / "summary.json"  # by which a saved run counts
            self.sources[name] = Source.read(summary if summary.is_file() else path)
        return self.sources[name]

    def once(self, read: Callable[[Keys, "Files"], Parsed], keys: Keys) -> Parsed:
        if (read, keys) not in self.parsed:
            self.parsed[read, keys] = read(keys, self)
        parsed: Parsed = self.parsed[read, keys]
        return parsed
