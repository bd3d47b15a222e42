"""The error and the warning that xinterp raises, and the checks that every layer shares."""

import contextlib
import difflib
import importlib
import math
import numbers
from collections.abc import Iterable
from types import ModuleType


class XinterpError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class XinterpWarning(UserWarning):
    """The result stands, but something about the input deserves a look.

    Attributes
    ----------
    code
        A short, stable word for the kind of warning. The manual's page on warnings lists them.
    """

    def __init__(self, message: object = "", code: str = "other") -> None:
        super().__init__(message)
        self.code = code


def require(module: str, *, package: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise XinterpError(
            f"{purpose} needs the package {package}. Run `pip install {package}`, or "
            f'`pip install ".[{extra}]"` in a checkout of xinterp.'
        ) from error


def option(name: str, flag: str | None = None) -> str:
    """An argument as a message names it, for Python and the command line: `max_gap` (--max-gap).

    `flag` is the option's name, with any value, where that differs from the argument's.
    """
    return f"`{name}` (--{flag or name.partition('=')[0].replace('_', '-')})"


def counted(count: int, noun: str) -> str:
    """Write `1 sample` or `1,200 samples`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggest(name: object, known: Iterable[object]) -> str:
    """List the valid names, with the one nearest to `name` if any is near."""
    names = [str(item) for item in known]
    by_case = {item.casefold(): item for item in names}
    near = difflib.get_close_matches(str(name).casefold(), by_case, n=1, cutoff=0.5)
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return (f"Did you mean {by_case[near[0]]!r}? " if near else "") + f"Choose from: {listed}."


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        raise XinterpError(f"Unknown {name} {value!r}. {suggest(value, known)}")
    return value


def check_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> float:
    """Return `value` as a finite float within the given limits."""
    number = math.nan
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            number = float(value)
    limits = {"above": above, "at least": least, "at most": most}
    if not (
        math.isfinite(number)
        and (above is None or number > above)
        and (least is None or number >= least)
        and (most is None or number <= most)
    ):
        wanted = " and".join(f" {word} {at:g}" for word, at in limits.items() if at is not None)
        raise XinterpError(f"{name} must be a finite number{wanted}, not {value!r}.")
    return number


def check_count(name: str, value: object, *, least: int = 1, most: int | None = None) -> int:
    """Return `value` as a whole number within the given limits."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= least and (most is None or count <= most):
            return count
    wanted = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise XinterpError(f"{name} must be a whole number {wanted}, not {value!r}.")


def check_flag(name: str, value: object) -> bool:
    """Return `value` as a bool, refusing text such as `"false"` that would count as true."""
    if not isinstance(value, bool) and type(value).__name__ not in ("bool", "bool_"):
        raise XinterpError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
