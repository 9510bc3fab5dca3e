"""From a file's bytes to its cells: the encoding, the separator and the header line."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pandas as pd

from traj_agg_ros.errors import UserError

_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 50  # lines
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: list[str]
    separator: str
    header_line: int
    text: str

    def cells(self, columns: Mapping[str, int]) -> pd.DataFrame:
        """The trimmed text of these columns, under new names. The index is the line number."""
        lines, rows, width = [], [], len(self.header)
        for line, row in self._rows():
            if len(row) < width or any(map(str.strip, row[width:])):
                raise UserError(
                    f"{self.path}, line {line}: {len(row)} cells under a header of {width}. Is "
                    f"the line cut short, or does a value hold {self.separator!r} without quotes?"
                )
            lines.append(line)
            rows.append([row[column].strip() for column in columns.values()])
        return pd.DataFrame(rows, index=lines, columns=list(columns), dtype=object)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = islice(io.StringIO(self.text, newline=None), self.header_line, None)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=False)
        try:
            for row in reader:
                blank = not any(map(str.strip, row))
                # The header comes again where files were joined.
                if not (blank or row[0].startswith("#") or self._is_header(row)):
                    yield self.header_line + reader.line_num, row
        except csv.Error as error:
            line = self.header_line + reader.line_num
            raise UserError(f"{self.path}, line {line}: {error}. Is a quote left open?") from error

    def _is_header(self, row: list[str]) -> bool:
        return row[0].strip() == self.header[0] and _trimmed(row) == self.header


def read_sheet(path: Path, known: Callable[[str], object]) -> Sheet:
    """The header is the early line, and the separator the one, that gives most `known` names."""
    text = _decode(path)
    best, most = None, (0, 0)
    for number, line in enumerate(islice(io.StringIO(text, newline=None), _HEADER_WITHIN), 1):
        for separator in _SEPARATORS:
            cells = csv.reader(
                [line[:100_000].lstrip("#")], delimiter=separator, skipinitialspace=True
            )
            names = _trimmed(next(cells, []))
            score = (sum(bool(known(name)) for name in names), separator != " " and len(names) > 1)
            if names and (best is None or score > most):
                best, most = Sheet(path, names, separator, number, text), score
    if best is None:
        raise UserError(f"{path} is empty")
    return best


def _trimmed(names: list[str]) -> list[str]:
    names = [name.strip() for name in names]
    while names and not names[-1]:
        names.pop()
    return names


def _decode(path: Path) -> str:
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 3:  # UTF-16 with no mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise UserError(f"{path} is cut short or damaged: {error}") from error
        # Some code page. Which one matters to no number, and distinct labels stay distinct.
        text = data.decode("latin-1")
    if "\0" in text:
        raise UserError(f"{path} is not a text file: if it is a workbook, save it as CSV")
    return text.replace("\ufeff", "").rstrip("\x1a")
