"""`--folds`, for the two commands that cross-validate."""

from xinterp.cli.options import Option, literal

_WORDS = "loo", "like_map", "blocks"
FOLDS = Option(
    ["--folds"],
    default="loo",
    metavar="FOLDS",
    help="`loo` (the default), `like_map` (over the hull), a count, `blocks`, `blocks=SIZE`, or a "
    "column of labels. In depth, all but the last keep holes whole.",
)


def parse_folds(text: str) -> tuple[object, list[str]]:
    """The library's `folds`, and the column that must be read for them, if any."""
    if text.startswith("blocks="):
        return ("blocks", literal(text.removeprefix("blocks="))), []
    folds = literal(text)
    return folds, [text] if isinstance(folds, str) and text not in _WORDS else []
