"""A first tree with its lines, and the parents that each lineage could have."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from abcpass.wrightfisher.engines.clonal.tree import Lineages, Tree

# The sum of squared sds by which a lineage may overflow its parent.
_MAY_FIT = 16.0
_RAREST, _STEPS = 0.005, 20


def _overflow(inner: NDArray, outer: NDArray, variances: NDArray) -> NDArray:
    """The first sd of each sample is free, or noise alone would add up in a long series."""
    sds = (inner - np.maximum(outer, 0)) / np.sqrt(variances)
    return (np.maximum(sds - 1, 0) ** 2).sum(axis=0)


def _rebound(shares: NDArray, variances: NDArray) -> NDArray:
    """Mean fitness only rises, so a genotype that has begun to fall cannot rise again."""
    before, after = np.maximum.accumulate(shares), np.maximum.accumulate(shares[::-1])[::-1]
    return _overflow(np.minimum(before, after), shares, 2 * variances)


def first_tree(lineages: Lineages) -> tuple[Tree, NDArray[np.bool_]]:
    """Each lineage hangs under one that has room for it, and was common when it rose."""
    shares, variances, count = lineages.observed, lineages.variances, len(lineages)
    room, noise = shares.copy(), variances.copy()
    parent, possible = np.zeros(count, np.int64), np.zeros((count, count), bool)
    for g in range(1, count):
        own, pairs = shares[:, [g]], variances[:, [g]] + variances[:, :g]
        # Two lineages that add up to more than all cells are nested.
        nested = _overflow(own + shares[:, :g], np.array(1.0), pairs) > _MAY_FIT
        possible[g, :g] = _overflow(own, shares[:, :g], pairs) < _MAY_FIT
        possible[g, :g] &= shares[own.argmax(), :g] >= own.max() / 2
        possible[g, : np.flatnonzero(nested).max(initial=0)] = False
        before = max(int((own >= own.max() / 2).argmax()) - 1, 0)
        both = noise[:, :g] + variances[:, [g]]
        costs = _overflow(own, room[:, :g], both)
        costs += _rebound(room[:, :g] - own, both) - _rebound(room[:, :g], both)
        costs += 1e6 * ~possible[g, :g] - 2 * np.log(np.maximum(room[before, :g], _RAREST))
        parent[g] = costs.argmin()
        possible[g, parent[g]] = True
        room[:, parent[g]] -= shares[:, g]
        noise[:, parent[g]] += variances[:, g]
    lines = _lines_through(lineages.times, room, noise + 1e-5, parent)
    return Tree(lines, parent, np.zeros(count, np.int64)), possible


def revived(tree: Tree, lineages: Lineages, histories: NDArray, mean_s: float) -> Tree:
    """A lineage that the fit has lost is put back at its peak: no small step would find it."""
    times, observed, lines = lineages.times, lineages.observed, tree.lines.copy()
    shares = tree.with_descendants(tree.own_shares(times, histories))
    totals = logsumexp(tree.log_sizes(times, histories), axis=1)
    slopes = np.gradient(totals, times) + mean_s * (times == times[-1])
    for g, t in enumerate(observed.argmax(axis=0)):
        if shares[t, g] < observed[t, g] / 20:
            size = totals[t] + np.log(observed[t, g] / 2) - histories[g, tree.history[g], t]
            lines[:, g] = size - slopes[t] * times[t], slopes[t]
    return replace(tree, lines=lines)


def _lines_through(times: NDArray, shares: NDArray, variances: NDArray, parent: NDArray) -> NDArray:
    """Least squares on the log shares, where a genotype is seen or would wrongly be."""
    count, span = len(parent), times[-1]
    clear = shares > np.maximum(2 * np.sqrt(variances), 0.02)
    clear[peaks := (shares.argmax(axis=0), np.arange(count))] = True
    # Far from its peak, a genotype's share is mostly a difference between noisy ones.
    breaks = np.cumsum(~clear, axis=0)
    clear &= (np.abs(breaks - breaks[peaks]) <= 1) | (shares > 4 * np.sqrt(variances) + 0.05)
    clear[np.arange(len(times)), shares.argmax(axis=1)] = True
    near = clear.copy()
    near[1:] |= clear[:-1]
    near[:-1] |= clear[1:]
    logs = np.log(np.where(clear, np.maximum(shares, 0.02), _RAREST))
    powers = np.column_stack([np.ones(len(times)), times / span])
    # A weak pull towards an s of one for each gap holds what the data leave open.
    edges = np.kron([0, 1], (np.eye(count) - np.eye(count)[parent])[1:]) / len(times)
    lines, wrong = np.zeros((2, count)), np.zeros_like(clear)
    solved_for = None
    for step in range(_STEPS):
        if solved_for is None or (wrong != solved_for).any():
            weights = (near | wrong) * np.clip(clear * shares**2 / variances, 0.3, 20)
            normal = 0.1 * edges.T @ edges + 1e-11 * np.eye(2 * count)
            right = 0.1 * edges.sum(axis=0)
            for power, w, y in zip(powers, weights, logs, strict=True):
                centred = np.diag(w) - np.outer(w, w) / w.sum()
                normal += np.kron(np.outer(power, power), centred)
                right += np.kron(power, centred @ y)
            solved, solved_for = np.linalg.solve(normal, right).reshape(2, count), wrong
        lines += (solved - lines) / (1 + bool(step))
        sizes = powers @ lines
        levels = (weights * (sizes - logs)).sum(axis=1) / weights.sum(axis=1)
        wrong = ~near & (sizes - levels[:, None] > np.log(_RAREST))
    return (lines - lines[:, :1]) / [[1], [span]]
