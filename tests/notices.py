"""Expecting xinterp's warnings by their code."""

import contextlib
import re
import warnings

import xinterp as xi


@contextlib.contextmanager
def warns(*codes, match=""):
    """Expect a warning of each code, and one that fits `match`. Other warnings are passed on."""
    expected = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xi.XinterpWarning)
        yield expected
    for each in caught:
        if getattr(each.message, "code", None) in codes:
            expected.append(each)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    assert {each.message.code for each in expected} == set(codes), [at.message for at in caught]
    texts = [str(each.message) for each in expected]
    assert any(re.search(match, text) for text in texts), texts
