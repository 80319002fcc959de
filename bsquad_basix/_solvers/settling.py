"""Tell from the sizes of Newton's steps when to stop."""

import numpy as np

from .unknowns import Unknowns

_CONVERGED, _ROUND_OFF = 1e-12, 1e-8


class Settling:
    """Each component of each unknown must settle by itself, since their units may differ."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns = unknowns
        self._previous: np.ndarray | None = None
        self._has_stalled = np.zeros(1, dtype=bool)

    def _sizes(self, squares: np.ndarray) -> np.ndarray:
        unknowns = self._unknowns
        sums = [
            squares[part].reshape(-1, space.dofmap.index_map_bs).sum(axis=0)
            for space, part in zip(unknowns.spaces, unknowns.slices, strict=True)
        ]
        return np.sqrt(unknowns.total(np.concatenate(sums)))

    def is_done(self, step: np.ndarray, solution: np.ndarray, diagonal: np.ndarray) -> bool:
        """Collective. The Jacobian's diagonal puts values and derivatives on one scale."""
        steps, sizes = (self._sizes(diagonal * vector**2) for vector in (step, solution))
        previous, self._previous = self._previous, steps
        if previous is None:
            return bool((steps <= _CONVERGED * sizes).all())
        decay = np.divide(steps, previous, out=np.ones_like(steps), where=steps < previous)
        # A component whose solution is zero holds only the others' round-off.
        noise = np.maximum(_ROUND_OFF * sizes, _CONVERGED * np.linalg.norm(sizes))
        self._has_stalled = (self._has_stalled | (decay > 0.9)) & (steps <= noise)
        return bool(((steps * decay <= _CONVERGED * sizes) | self._has_stalled).all())
