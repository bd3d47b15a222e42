"""Scales on which values are more nearly normal. Each is a file, and a line in this table."""

from xinterp.models.transforms.base import Transform
from xinterp.models.transforms.logarithm import Logarithm
from xinterp.models.transforms.root import SquareRoot
from xinterp.models.transforms.scores import NormalScores

TRANSFORMS: dict[str, type[Transform]] = {
    "log": Logarithm,
    "sqrt": SquareRoot,
    "normal": NormalScores,
}
