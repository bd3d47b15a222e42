"""Text that pandas would split wrongly, rewritten line for line so that rows keep their numbers."""

import re
from collections.abc import Callable

import numpy as np

from xinterp.io.read.layout import Row, is_datum
from xinterp.io.read.limits import check_limit

_SEGMENT = (
    rb"[ \t]*(?:>.*|(?:line|tie|trend|base|test|special|random|flight|date|profile|transect"
    rb"|traverse|section|linha|linea|perfil)[ \t]+(?:[a-z]{0,3}\d[\w./:-]*|[a-z]))[ \t]*"
)
_SEGMENT_ABOVE_NUMBERS = re.compile(rb"(?im)^" + _SEGMENT + rb"\n[ \t]*[-+.]?\d")
_RULER = re.compile(r"\s*[-=_]{2,}(?:[\s+]+[-=_]+)*\s*")


def has_survey_lines(head: bytes) -> bool:
    """Whether the rows come in segments, as in Geosoft's XYZ and GMT's tables."""
    return bool(_SEGMENT_ABOVE_NUMBERS.search(head) or re.match(rb"\s*/[ \t]", head))


def without_survey_lines(data: bytes) -> bytes:
    """Blank the segments' headings, and spell Geosoft's comments and gaps in the usual way."""
    data = re.sub(rb"(?im)^" + _SEGMENT + rb"$", b"", data)
    data = re.sub(rb"(?m)^[ \t]*/+", b"# ", data)
    return re.sub(rb"(?<![^\s,;])\*(?![^\s,;])", b"NA", data)


def with_literal_quotes(
    body: str, delimiter: str, is_row: Callable[[Row], bool]
) -> tuple[str, list[int]]:
    """Escape the quotation marks that would swallow whole rows: ditto marks, and inches.

    A quoted cell may span lines. It is taken for a mistake if two of its lines are rows in
    their own right. The positions of the changed lines come back too.
    """
    gap = r"[ \t]+" if delimiter == " " else re.escape(delimiter)
    bare = r"[^ \t]*" if delimiter == " " else f"[^{gap}]*"
    cell = re.compile(rf'( *"(?:[^"]|"")*+" *?|{bare})(?:({gap})|$)')
    # As the CSV format reads a line: quotes count only at the start of a cell.
    closed = re.compile(rf'(?:(?: *+"(?:[^"]|"")*+"|(?! *")){bare}+(?:{gap}|$))*+')

    def cells_of(line: str) -> Row:
        found = cell.findall(line.strip() if delimiter == " " else line)
        return [text for text, _ in found[: 1 + [end for _, end in found].index("")]]

    lines = body.split("\n")
    changed: list[int] = []
    at = 0
    while at < len(lines):
        end = at
        if '"' in lines[at] and not closed.fullmatch(lines[at]):
            later = (i for i in range(at + 1, len(lines)) if '"' in lines[i].replace('""', ""))
            end = next(later, len(lines) - 1)
            rows = filter(is_row, map(cells_of, lines[at : min(end + 1, at + 50)]))
            # The last of several ditto marks has no row left to swallow.
            if len(list(rows)) > (0 if changed and not any(lines[at + 1 : at + 3]) else 1):
                lines[at] = delimiter.join(map(_escaped, cells_of(lines[at])))
                changed.append(end := at)
        at = end + 1
    return "\n".join(lines), changed


def _escaped(cell: str) -> str:
    is_sound = re.fullmatch(r' *"(?:[^"]|"")*+" *', cell) or not cell.lstrip().startswith('"')
    return cell if is_sound else '"' + cell.replace('"', '""') + '"'


def fixed_width_to_tabs(file: str, text: str, header_at: int, start: int) -> str | None:
    """Columns that are aligned by spaces, with tabs between them. None if they are not aligned.

    `header_at` and `start` are the positions of the header's line and of the first row's.
    """
    lines = text.expandtabs().split("\n")
    rows = [i for i in range(start, len(lines)) if _holds_data(lines[i])]
    header, body = lines[header_at].replace("#", " ", 1), [lines[i] for i in rows]
    if not body or not any("  " in line for line in [header, *body[:500]]):
        return None
    # A last line without its end may have lost cells, which would pass for empty ones.
    if rows[-1] == len(lines) - 1 and len(body[-1].split()) < min(
        (len(line.split()) for line in body[:-1]), default=0
    ):
        return None
    width = max(map(len, [header, *body]))
    check_limit(file, "characters of fixed-width text", width * len(body))
    used = np.array(body, f"U{width}").view(np.uint32).reshape(-1, width).max(axis=0) > ord(" ")
    for names, starts in _under_names(header, used), _in_order(header, used, body[:500]):
        edges = list(zip([0, *starts[1:]], [*starts[1:], width], strict=False))
        if len(names) == len(starts) > 1 and not any(_is_two_columns(body, *e) for e in edges):
            lines[header_at] = "\t".join(map(_escaped, names))
            for at in range(header_at + 1, len(lines)):
                if _RULER.fullmatch(lines[at]):
                    lines[at] = ""
            filled = [i for i in range(header_at + 1, start) if lines[i].strip()]
            for at in filled + rows:
                lines[at] = "\t".join(_escaped(lines[at][a:b].strip()) for a, b in edges)
            return "\n".join(lines)
    return None


def _holds_data(line: str) -> bool:
    words = line.split()
    numbers = sum(word[-1].isdecimal() for word in words)
    return numbers > 1 and not words[0].startswith("#")


def _runs(used: np.ndarray) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(used, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _under_names(header: str, used: np.ndarray) -> tuple[Row, list[int]]:
    """Columns end where the header and every row are blank. Each has a name above it."""
    named = np.array([character != " " for character in header.ljust(len(used))])
    starts: list[int] = []
    previous = -2
    for first, last in _runs(used | named):
        # The second word of a name may stick out beyond the cells below it.
        continues = first == previous + 1 and not used[first:last].any()
        if named[first:last].any() and not continues:
            starts.append(first)
        previous = last
    return [header[a:b].strip() for a, b in zip(starts, [*starts[1:], None], strict=False)], starts


def _in_order(header: str, used: np.ndarray, body: list[str]) -> tuple[Row, list[int]]:
    """For a header that is not aligned with the rows: its words name the columns in turn."""
    starts: list[int] = []
    previous, after_words = -2, False
    for first, last in _runs(used):
        is_words = not any(is_datum(line[first:last].strip()) for line in body[:20])
        # One blank between words is chance: all the names have a space there.
        if not (is_words and after_words and first == previous + 1):
            starts.append(first)
        previous, after_words = last, is_words
    return header.split(), starts


def _is_two_columns(body: list[str], first: int, last: int) -> bool:
    """Whether most cells between two edges hold a number and something else."""
    cells = [words for line in body[:200] if (words := line[first:last].split())]
    mixed = sum(len(words) > 1 and is_datum(words[0]) and is_datum(words[1]) for words in cells)
    numbers = sum(is_datum(words[0]) for words in cells)
    return bool(mixed) and 2 * numbers > len(cells)
