"""The text on plots."""

import re


def literal(text: object, most: int = 80) -> str:
    """Users' text, shortened, and safe from being read as matplotlib's mathtext."""
    text = " ".join(str(text).split())
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def with_unit(name: object, unit: object) -> str:
    """An axis label such as `zinc (ppm)`."""
    if unit in (None, "", "1"):
        return literal(name, 50)
    unit = re.sub(r"^\((\w+)\)\^2$", r"\1²", str(unit)).replace(")^2", ")²")
    return f"{literal(name, 50)} ({literal(unit, 30)})"
