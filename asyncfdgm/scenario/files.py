"""The files that a scenario names."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from asyncfdgm.files.text.decoding import Source
from asyncfdgm.run.storage.results import SUMMARY, holds_result

Keys = TypeVar("Keys", bound=Hashable)
Parsed = TypeVar("Parsed")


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
            is_run = path.is_dir() and holds_result(path)  # which counts by its summary
            self.sources[name] = Source.read(path / SUMMARY if is_run else path)
        return self.sources[name]

    def once(self, read: Callable[[Keys, "Files"], Parsed], keys: Keys) -> Parsed:
        if (read, keys) not in self.parsed:
            self.parsed[read, keys] = read(keys, self)
        parsed: Parsed = self.parsed[read, keys]
        return parsed
