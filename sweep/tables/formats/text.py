"""A text file, compressed or not, as blocks of whole lines with Unix line ends."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sweep.messages.errors import InputError
from sweep.tables import limits
from sweep.tables.formats.encoding import Encoding, detect, unix_line_ends
from sweep.tables.formats.packing import refuse_other_formats, unpacked
from sweep.tables.options import setting

BLOCK_BYTES = 2**22

_REMEDY = f"Name the encoding, as in {setting('encoding', 'cp1251')}."


class Block(NamedTuple):
    text: str  # ends with a line end
    first_line: int
    line_count: int
    is_last: bool


def read_blocks(path: Path, codec: str | None, notices: list[str]) -> Iterator[Block]:
    """At least one block. The last is never short, so that it holds all the notes below a table."""
    with unpacked(path) as file:
        data = file.read(BLOCK_BYTES)
        refuse_other_formats(data, path.name)
        encoding = Encoding(codec) if codec else detect(data[: 2**18], path.name, _REMEDY)
        if encoding.notice:
            notices.append(encoding.notice)
        decoder = codecs.getincrementaldecoder(encoding.codec)(encoding.errors)
        line, rest, is_last = 1, "", False
        while not is_last:
            ahead = file.read(BLOCK_BYTES)
            is_last = len(ahead) < BLOCK_BYTES
            try:
                text = rest + decoder.decode(data + ahead if is_last else data, is_last)
            except UnicodeError as error:
                line += getattr(error, "object", b"").count(b"\n", 0, getattr(error, "start", 0))
                raise InputError(
                    f"{path.name}, line {line}: the text is not valid {encoding.codec}. {_REMEDY}"
                ) from None
            text, rest = _whole_lines(text.removeprefix("\ufeff"), is_last)
            _check_is_text(text, rest, path.name, line)
            line_count = text.count("\n")
            if text or is_last:
                yield Block(text, line, line_count, is_last)
            line, data = line + line_count, ahead


def estimate_lines(path: Path, first: Block) -> int:
    """On the low side, since later lines may be longer. Far too low for a compressed file."""
    return (
        first.line_count if first.is_last else first.line_count * path.stat().st_size * 4 // (5 * BLOCK_BYTES)
    )


def part_off_end(block: Block) -> tuple[Block, Block]:
    """The last block as its bulk and its last hundred lines, which alone may hold totals and notes."""
    before_end = block.text.rstrip(" \t\n,;|").rsplit("\n", 100)[0]
    bulk, _ = _whole_lines(before_end, is_last=False)
    count = bulk.count("\n")
    end = Block(block.text[len(bulk) :], block.first_line + count, block.line_count - count, is_last=True)
    return Block(bulk, block.first_line, count, is_last=False), end


def _whole_lines(text: str, is_last: bool) -> tuple[str, str]:
    """The lines that are complete, and the text to carry over to the next block."""
    if is_last:
        text = unix_line_ends(text.removesuffix("\x1a"))  # the end-of-file mark of DOS
        return text if text.endswith("\n") else text + "\n", ""
    settled = text.rstrip("\r")  # its line feed may be in the next block
    held, text = text[len(settled) :], unix_line_ends(settled)
    end = text.rfind("\n") + 1
    if '"' in text and text.count('"', 0, end) % 2:
        # The cut is inside a quoted field, unless the odd quote is a lone one, as in 5" disk.
        opening = text.rfind('"', 0, end)
        while opening >= 0 and end - opening < 2**17:
            start = text.rfind("\n", 0, opening) + 1
            if text.count('"', start, end) % 2:
                end = start
                break
            opening = text.rfind('"', 0, start)
    return text[:end], text[end:] + held


def _check_is_text(text: str, rest: str, name: str, line: int) -> None:
    if "\0" in text or "\0" in rest:
        line += text.partition("\0")[0].count("\n")
        raise InputError(
            f"{name}, line {line}: this is binary data. A table is text, Parquet, xlsx or .npy. "
            f"If it is text: {_REMEDY}"
        )
    limits.check(
        f"{name}, line {line}", len(rest), limits.LINE_BYTES, "characters in a line", "Is it a table?"
    )
