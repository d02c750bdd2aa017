"""Anderson's (1965) acceleration of an iteration x → g(x), as in Walker and Ni (2011)."""

from dataclasses import dataclass

import numpy as np

from semilong.core.arrays import evenly
from semilong.core.types import Array

MEMORY = 6  # steps kept: enough for the few slow directions that the cycles have
COLLINEAR = 1e-10  # a direction with under this share of the largest eigenvalue is rounding
COMPARED = 50_000  # entries of a move: those directions are smooth, so a sample shows them


@dataclass(frozen=True, eq=False)
class History:
    """The last few images g(x), and their moves f = g(x) − x in comparable units."""

    images: tuple[Array, ...] = ()
    moves: tuple[Array, ...] = ()

    def after(self, image: Array, move: Array) -> "History":
        sampled = move[evenly(len(move), COMPARED)] if len(move) > COMPARED else move
        return History((*self.images, image)[-MEMORY:], (*self.moves, sampled)[-MEMORY:])

    def extrapolated(self) -> Array:
        """g − Σcⱼ(g − gⱼ) for the latest g and f, where c minimises ‖f − Σcⱼ(f − fⱼ)‖."""
        *earlier_images, image = self.images
        *earlier_moves, move = self.moves
        differences = move - np.array(earlier_moves)
        gram = differences @ differences.T
        lengths = np.sqrt(np.diag(gram))
        lengths[lengths == 0] = 1
        cosines = gram / np.outer(lengths, lengths)
        shares = np.linalg.lstsq(cosines, differences @ move / lengths, COLLINEAR)[0] / lengths
        point = (1 - shares.sum()) * image
        for share, earlier in zip(shares, earlier_images, strict=True):
            point += share * earlier
        return point
