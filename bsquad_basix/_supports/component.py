"""The constraints on one scalar component, and the projection of the data onto them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._elements import Element
from .._spaces.numbering import consecutive
from .traces import EdgeTrace, Trace

_ORDERS = np.array([0, 1, 1, 2, 2, 2])
_SMALLEST_SLACK = 1e-8


class ComponentConstraints:
    """Works on the DOFs of the held vertices and then of the held edges, alike on all ranks.

    Pins, values and slopes take turns. Each fixes the directions in DOF space that it can see
    and that earlier turns left free, by an L² fit to its data.

    Attributes:
        vertices: Global indices of the held vertices.
        points: Their coordinates.
        edges: The held edges, as indices into the lines.
        scale: For each vertex, the factors that give its six DOFs the unit of u.
    """

    def __init__(self, element: Element, traces: Sequence[Trace], is_arc: np.ndarray) -> None:
        self._element, self.traces, self._is_arc = element, traces, is_arc
        on_edges = [trace for trace in traces if isinstance(trace, EdgeTrace)]
        self.edges = np.unique(np.concatenate([np.zeros(0, int), *(t.edges for t in on_edges)]))
        names = np.concatenate([trace.vertices.ravel() for trace in traces])
        self.vertices, first = np.unique(names, return_index=True)
        self.points = np.concatenate([trace.points.reshape(-1, 2) for trace in traces])[first]
        self._edge_width = element.dofs_per_entity[1]
        self.size = 6 * len(self.vertices) + self._edge_width * len(self.edges)

        length = np.zeros(len(self.vertices))
        self.slack = np.full(len(self.vertices), _SMALLEST_SLACK)
        for trace in on_edges:
            np.maximum.at(length, self.sites(trace), trace.lengths[:, None])
            np.maximum.at(self.slack, self.sites(trace), trace.slack)
        self.scale = np.where(length > 0, length, 1)[:, None] ** _ORDERS

        self._fixed = np.zeros((len(self.vertices), 6, 6))  # orthogonal, on scaled DOFs
        self._turns = []
        for priority in sorted({trace.priority for trace in traces}):
            own = [i for i, trace in enumerate(traces) if trace.priority == priority]
            directions = self._new_directions([traces[i] for i in own])
            self._fixed += directions.swapaxes(1, 2) @ directions
            self._turns.append((own, directions))

    def sites(self, trace: Trace) -> np.ndarray:
        return np.searchsorted(self.vertices, trace.vertices)

    def scaled_rows(self, trace: Trace) -> tuple[np.ndarray, np.ndarray]:
        """The trace's functionals on scaled DOFs as unit vectors, and what they were divided by."""
        rows = trace.rows / self.scale[self.sites(trace), None]
        norms = np.linalg.norm(rows, axis=-1, keepdims=True)
        return rows / norms, norms

    def _new_directions(self, traces: Sequence[Trace]) -> np.ndarray:
        """Orthonormal rows, or zero ones, shaped (vertices, 6, 6)."""
        rows = np.concatenate([self.scaled_rows(trace)[0].reshape(-1, 6) for trace in traces])
        site = np.concatenate([self.sites(t).repeat(t.end_count) for t in traces])
        order = np.argsort(site, kind="stable")
        place = np.arange(len(site)) - np.searchsorted(site[order], site[order])
        stacked = np.zeros((len(self.vertices), max(6, place.max() + 1), 6))
        stacked[site[order], place] = rows[order]
        _, sizes, directions = np.linalg.svd(stacked - stacked @ self._fixed, full_matrices=False)
        # Conditions that differ by less than the geometry's uncertainty are one condition.
        return directions * (sizes > self.slack[:, None])[..., None]

    def edge_dofs(self, trace: EdgeTrace) -> np.ndarray:
        start = 6 * len(self.vertices) + self._edge_width * np.searchsorted(self.edges, trace.edges)
        if trace.is_slope:
            return consecutive(start + self._element.edge_values, self._element.edge_slopes)
        return consecutive(start, self._element.edge_values)

    @cached_property
    def free(self) -> sparse.csr_array:
        """The projector onto what the supports leave free."""
        scaled = np.eye(6) - self._fixed
        scaled[np.abs(scaled) < 1e-15] = 0
        at_vertices = scaled * self.scale[:, None, :] / self.scale[:, :, None]
        width, values = self._edge_width, self._element.edge_values
        on_edges = np.tile(np.eye(width), (len(self.edges), 1, 1))
        for trace in self.traces:
            if isinstance(trace, EdgeTrace):
                own = slice(values, width) if trace.is_slope else slice(values)
                identity = np.eye(width)[own, own]
                # A chord misses its arc, so holding its values would lock the plate. Its normal
                # is off to opposite sides on its two halves, so only their mean is held.
                on_arc = (identity - identity[::-1]) / 2 if trace.is_slope else identity
                on_edges[np.searchsorted(self.edges, trace.edges), own, own] = (
                    self._is_arc[trace.edges, None, None] * on_arc
                )
        return sparse.block_diag([_blocks(at_vertices), _blocks(on_edges)], format="csr")

    @cached_property
    def _fits(self) -> list[tuple[list[int], Any, Any, Any]]:
        """For each turn: its traces, their sampling matrix, its unknowns and their factors."""
        fits = []
        for own, directions in self._turns:
            traces = [self.traces[i] for i in own]
            sampling = sparse.vstack([self._sampling(trace) for trace in traces], format="csr")
            at_vertices = _blocks(directions / self.scale[:, None]).T.tocsc()
            is_used = np.zeros(self.size, dtype=bool)
            is_used[: at_vertices.shape[1]] = directions.any(axis=2).ravel()
            for trace in traces:
                if isinstance(trace, EdgeTrace):
                    is_used[self.edge_dofs(trace)] = True
            on_edges = sparse.eye_array(self.size - at_vertices.shape[0])
            unknowns = sparse.block_diag([at_vertices, on_edges], format="csc")[:, is_used]
            if is_used.any():
                design = sampling @ unknowns
                unknowns = unknowns @ sparse.diags_array(design.power(2).sum(axis=0) ** -0.5)
                design = sampling @ unknowns
                fits.append((own, sampling, unknowns, splu((design.T @ design).tocsc())))
        return fits

    def _sampling(self, trace: Trace) -> sparse.csr_array:
        """The matrix from DOFs to the trace at its quadrature points, weighted for the L² norm."""
        count, ends = trace.vertices.shape
        by_parameter = trace.lengths[:, None] ** np.arange(trace.end_count)
        hermite = trace.basis[:, : ends * trace.end_count].reshape(-1, ends, trace.end_count)
        values = np.einsum("qjk,ek,ejkd->eqjd", hermite, by_parameter, trace.rows)
        values = values.reshape(count, len(hermite), -1)
        columns = consecutive(6 * self.sites(trace), 6).reshape(count, -1)
        if isinstance(trace, EdgeTrace):
            inner = np.tile(trace.basis[:, ends * trace.end_count :], (count, 1, 1))
            values = np.concatenate([values, inner], axis=2)
            columns = np.hstack([columns, self.edge_dofs(trace)])
        values *= _root_weights(trace)[..., None]
        starts = np.arange(0, values.size + 1, values.shape[2])
        indices = np.broadcast_to(columns[:, None], values.shape).ravel()
        return sparse.csr_array((values.ravel(), indices, starts), (len(starts) - 1, self.size))

    def project(self, samples: Sequence[np.ndarray]) -> np.ndarray:
        """The held part of the DOFs that fit each trace's samples best."""
        dofs = np.zeros(self.size)
        for own, sampling, unknowns, factors in self._fits:
            data = np.concatenate(
                [(samples[i] * _root_weights(self.traces[i])).ravel() for i in own]
            )
            for _ in range(2):  # the second pass recovers what the normal equations lose
                dofs += unknowns @ factors.solve(
                    unknowns.T @ (sampling.T @ (data - sampling @ dofs))
                )
        return dofs - self.free @ dofs


def _root_weights(trace: Trace) -> np.ndarray:
    return np.sqrt(trace.lengths)[:, None] * trace.root_weights


def _blocks(blocks: np.ndarray) -> sparse.csr_array:
    count, width, _ = blocks.shape
    columns = np.broadcast_to(consecutive(width * np.arange(count), width)[:, None], blocks.shape)
    starts = width * np.arange(count * width + 1)
    return sparse.csr_array((blocks.ravel(), columns.ravel(), starts), (count * width,) * 2)
