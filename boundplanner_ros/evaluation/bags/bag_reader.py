"""Finds the files of a rosbag2 bag and reads them in order, whatever state they are in."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import yaml
import zstandard

from boundplanner_ros.errors import InputError
from boundplanner_ros.evaluation.bags.bag_format import Entry
from boundplanner_ros.evaluation.bags.mcap_file import read_mcap
from boundplanner_ros.evaluation.bags.sqlite_file import read_sqlite

ENDINGS = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
ZSTD_MAGIC = zstandard.FRAME_HEADER


class BagReader:
    """A bag's folder, its `metadata.yaml` or one of its storage files. `notes` gathers what is wrong with it."""

    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        if not path.exists():
            raise InputError(f"there is no bag at {path}")
        self.path = path.parent if path.name == "metadata.yaml" else path
        self._files = self._storage_files() if self.path.is_dir() else [path] if path.name.endswith(ENDINGS) else []
        if not self._files:
            inner = sorted(file.parent for file in self.path.glob("*/metadata.yaml"))
            hint = f"; did you mean {inner[0]}?" if inner else ""
            raise InputError(f"{path} is not a rosbag2 folder or an .mcap or .db3 file{hint}")
        self.size = sum(file.stat().st_size for file in self._files)
        """Bytes on the disk."""

    def entries(self, advance: Callable[[int], object] = lambda _: None) -> Iterator[Entry]:
        """Every message, decompressed. `advance` is told each further number of bytes read, up to `size` in all."""
        for file in self._files:
            left = file.stat().st_size
            for share, (channel, received, data) in self._read(file):
                step = min(share, left)
                left -= step
                if step:
                    advance(step)
                if data.startswith(ZSTD_MAGIC):  # CDR starts with a zero byte, so this needs no metadata.
                    with suppress(zstandard.ZstdError):
                        data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
                yield channel, received, data
            advance(left)

    def _read(self, file: Path) -> Iterator[tuple[int, Entry]]:
        """The file's entries, each with the bytes of the file that it stands for."""

        def note(fault: str) -> None:
            if (text := f"{file.name} {fault}.") not in self.notes:
                self.notes.append(text)

        with tempfile.TemporaryDirectory() as scratch:
            plain = _decompressed(file, Path(scratch), note) if file.suffix == ".zstd" else file
            ratio = file.stat().st_size / max(plain.stat().st_size, 1)
            if plain.suffix == ".db3":
                yield from ((int(len(entry[2]) * ratio), entry) for entry in read_sqlite(plain, note))
                return
            with plain.open("rb") as stream:
                position = 0
                for count, entry in enumerate(read_mcap(stream, note)):
                    before = position
                    position = position if count % 256 else stream.tell()
                    yield int((position - before) * ratio), entry

    def _storage_files(self) -> list[Path]:
        """What lies in the folder decides, since a killed recorder's metadata is absent or out of date."""
        found = {file.name for file in self.path.iterdir() if file.name.endswith(ENDINGS) and file.is_file()}
        listed = self._listed_files()
        for name in listed:
            if not found & {name, name.removesuffix(".zstd")}:
                self.notes.append(f"{name} is listed in metadata.yaml but missing.")
        for name in [name for name in found if f"{name}.zstd" in found]:
            found.remove(name if f"{name}.zstd" in listed else f"{name}.zstd")
        return [self.path / name for name in sorted(found, key=_in_counting_order) if not name.startswith("._")]

    def _listed_files(self) -> list[str]:
        try:
            information = yaml.safe_load((self.path / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
            return [Path(name).name for name in information["relative_file_paths"]]
        except (OSError, yaml.YAMLError, KeyError, TypeError):
            self.notes.append("metadata.yaml is missing or damaged; the storage files are read without it.")
            return []


def _in_counting_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _decompressed(file: Path, scratch: Path, note: Callable[[str], None]) -> Path:
    plain = scratch / file.stem
    with file.open("rb") as source, plain.open("wb") as target:
        try:
            zstandard.ZstdDecompressor().copy_stream(source, target)
        except zstandard.ZstdError:
            note("cannot be decompressed to its end")
    return plain
