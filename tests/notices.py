"""Expecting xinterp's warnings by their code."""

import contextlib
import re
import warnings

import xinterp as xi


@contextlib.contextmanager
def _catching(is_wanted):
    """Yield a list that gets the wanted warnings at the end. The others are passed on."""
    wanted = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xi.XinterpWarning)
        yield wanted
    for each in caught:
        if each.category is xi.XinterpWarning and is_wanted(each.message.code):
            wanted.append(each)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


@contextlib.contextmanager
def warns(*codes, match=""):
    """Expect a warning of each code, and one that fits `match`."""
    with _catching(codes.__contains__) as expected:
        yield expected
    assert {each.message.code for each in expected} == set(codes)
    texts = [str(each.message) for each in expected]
    assert any(re.search(match, text) for text in texts), texts


@contextlib.contextmanager
def may_warn(*codes):
    """Allow warnings of these codes, and no others of xinterp."""
    with _catching(lambda code: True) as caught:
        yield
    unexpected = {at.message.code: str(at.message) for at in caught if at.message.code not in codes}
    assert not unexpected, f"Unexpected warnings: {unexpected}"
