"""Sending lazy samples to the functions that can take them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from xinterp.samples.lazy.frames import as_lazy

Function = TypeVar("Function", bound=Callable[..., Any])


def or_lazily(function: Function) -> Function:
    """Given lazy samples, call the namesake in `api.lazy`, with every argument by its name."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def dispatch(*arguments: Any, **keywords: Any) -> Any:
        points = as_lazy(arguments[0] if arguments else keywords.get("samples"))
        if points is None:
            return function(*arguments, **keywords)
        from xinterp.api import lazy

        given = signature.bind(*arguments, **keywords)
        given.apply_defaults()
        return getattr(lazy, function.__name__)(**given.arguments | {"samples": points})

    return cast(Function, dispatch)
