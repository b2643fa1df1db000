"""The default statistics: scores of a Gaussian approximation to a locus's trajectories.

An extended Kalman filter runs on the angle scale, where drift adds 1/N of variance a generation
and a sample of n adds 1/n. Beside the state it carries derivatives by the selection parameter
("slope") and by log(1/N) (a trailing "_drift").
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import float32

from abcpass.wrightfisher.kernels.compiling import LANES, helper, kernel
from abcpass.wrightfisher.kernels.elementary import HALF, ONE, PI, TWO, ZERO, angle, frequencies

# Anscombe's offset, which keeps a count's variance on the angle scale level near zero.
_OFFSET = float32(3 / 8)
_RAREST = float32(1e-10)
_LARGEST_GAIN = float32(1e4)
_LARGEST_RESIDUAL = float32(4)

# Rows of the lanes' working array. Constant offsets let LLVM see that they do not overlap.
(
    _HET, _HOM, _HET_SLOPE, _HOM_SLOPE, _INVERSE_COPIES, _TIE,
    _P, _Q, _GAIN, _PUSH, _SPREAD, _ROOT_PQ,
    _SEEN_P, _SEEN_Q, _PRECISION, _STARTS,
    _VARIANCE, _SLOPE, _MEAN_DRIFT, _VARIANCE_DRIFT, _SLOPE_DRIFT,
    _SCORE, _INFORMATION, _DRIFT_SCORE, _ROWS,
) = (row * LANES for row in range(25))  # fmt: skip

# Rows of a sample's record, all in units of its predictive sd.
_RESIDUAL, _LEVER, _DRIFT_SHARE, _SHIFT, _LEVER_SHIFT, _ROOM, _RECORD = (
    row * LANES for row in range(7)
)


@helper
def _predict(work: Any, inverse_size: Any) -> None:
    """One generation of the mean, and of its sensitivities and drift on the logit scale."""
    for lane in range(LANES):
        p, q, het, hom = work[_P + lane], work[_Q + lane], work[_HET + lane], work[_HOM + lane]
        het_slope = work[_HET_SLOPE + lane]
        fit_p, fit_q = p * hom + q * het, p * het + q
        inverse = ONE / (fit_p * fit_q)
        gain = ONE + p * q * (hom - het * het) * inverse
        push = (p * work[_HOM_SLOPE + lane] + q * het_slope) * fit_q - p * het_slope * fit_p
        scale = ONE / (p * fit_p + q * fit_q)
        p, q = max(p * fit_p * scale, _RAREST), max(q * fit_q * scale, _RAREST)
        work[_P + lane], work[_Q + lane] = p, q
        work[_GAIN + lane] = min(work[_GAIN + lane] * gain, _LARGEST_GAIN)
        work[_PUSH + lane] = min(gain * work[_PUSH + lane] + push * inverse, float32(1e9))
        spread = gain * gain * work[_SPREAD + lane] + inverse_size / (p * q)
        work[_SPREAD + lane] = min(spread, float32(1e20))


@helper
def _observe(work: Any, record: Any, error: Any) -> None:
    """Take in one sample, and record how it stood to the prediction."""
    kept = ONE - TWO * error
    for lane in range(LANES):
        p, q = work[_P + lane], work[_Q + lane]
        root_pq = np.sqrt(p * q)
        gain = min(work[_GAIN + lane] * root_pq / work[_ROOT_PQ + lane], _LARGEST_GAIN)
        drift = work[_SPREAD + lane] * p * q * work[_INVERSE_COPIES + lane]
        variance = min(gain * gain * work[_VARIANCE + lane] + drift, PI)
        variance_drift = min(gain * gain * work[_VARIANCE_DRIFT + lane] + drift, PI)
        slope = gain * work[_SLOPE + lane] + work[_PUSH + lane] * root_pq
        mean_drift, slope_drift = gain * work[_MEAN_DRIFT + lane], gain * work[_SLOPE_DRIFT + lane]

        read_p, read_q = error + kept * p, error + kept * q
        response = kept * root_pq / np.sqrt(read_p * read_q)
        seen = angle(work[_SEEN_P + lane], work[_SEEN_Q + lane])
        residual = (seen - angle(read_p, read_q)) / response
        precision = work[_PRECISION + lane] * response * response
        starts = work[_STARTS + lane] > ZERO
        weight = ZERO if starts else precision / (ONE + precision * variance)
        mean, root_weight = angle(p, q), np.sqrt(weight)

        record[_RESIDUAL + lane] = residual * root_weight
        record[_LEVER + lane] = slope * root_weight
        record[_DRIFT_SHARE + lane] = variance_drift * weight
        record[_SHIFT + lane] = mean_drift * root_weight
        record[_LEVER_SHIFT + lane] = slope_drift * root_weight
        record[_ROOM + lane] = min(mean, PI - mean) * root_weight
        work[_SCORE + lane] += slope * residual * weight
        work[_INFORMATION + lane] += slope * slope * weight

        memory = ZERO if starts else ONE / (ONE + precision * variance)
        pull_drift = variance_drift * weight * memory
        work[_MEAN_DRIFT + lane] = memory * mean_drift + pull_drift * residual
        work[_SLOPE_DRIFT + lane] = memory * slope_drift - pull_drift * slope
        work[_SLOPE + lane] = memory * slope
        work[_VARIANCE_DRIFT + lane] = memory * memory * variance_drift
        first_variance = ONE / max(work[_PRECISION + lane], ONE)
        work[_VARIANCE + lane] = first_variance if starts else memory * variance

        mean = seen if starts else min(max(mean + variance * weight * residual, ZERO), PI)
        p, q = frequencies(mean)
        p, q = max(p, _RAREST), max(q, _RAREST)
        work[_P + lane], work[_Q + lane], work[_ROOT_PQ + lane] = p, q, np.sqrt(p * q)
        work[_GAIN + lane], work[_PUSH + lane], work[_SPREAD + lane] = ONE, ZERO, ZERO


@helper
def _add_drift_score(work: Any, record: Any) -> None:
    """Add one sample's score for log(1/N), with the selection parameter integrated out.

    What is left depends little on the current s, so errors in s do not pass for drift.
    """
    for lane in range(LANES):
        information = work[_INFORMATION + lane]
        freedom = ONE / (information + work[_TIE + lane])
        refit = work[_SCORE + lane] * freedom
        lever, share = record[_LEVER + lane], record[_DRIFT_SHARE + lane]
        lever_shift = record[_LEVER_SHIFT + lane]
        residual = record[_RESIDUAL + lane] - refit * lever
        residual = min(max(residual, -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL)
        shift = record[_SHIFT + lane] + refit * lever_shift
        shift = min(max(shift, -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL)
        spent = (HALF * share * lever - lever_shift) * lever * freedom
        score = HALF * share * (residual * residual - ONE) + residual * shift
        score += spent * (TWO - information * freedom)
        # Close to loss or fixation there is no room to drift, and the Gaussian is wrong.
        room = record[_ROOM + lane] * record[_ROOM + lane]
        work[_DRIFT_SCORE + lane] += score * room * room / (room * room + float32(4))


@kernel
def scores(
    design: Any, loci: Any, inputs: Any, counts: Any, out: Any, begin: int, end: int
) -> None:
    """Fill `out` with the score and information for selection, and the score for log(1/N).

    The rows of `inputs` are the heterozygote's and the homozygote's fitness, their derivatives
    by the selection parameter, 1/N, and the parameter's prior precision.
    """
    work = np.zeros(_ROWS, float32)
    records = np.empty((len(design.times), _RECORD), float32)
    locus = np.empty(LANES, np.uint64)
    error = float32(design.error_rate)
    for first_row in range(begin, end, LANES):
        rows = min(LANES, end - first_row)
        for index in range(_ROWS):
            work[index] = ZERO
        for lane in range(LANES):
            row = np.uint64(first_row + min(lane, rows - 1))
            locus[lane] = loci[row]
            for field in range(len(inputs)):
                work[np.uint64(field * LANES + lane)] = inputs[field, row]
            work[_P + lane] = work[_Q + lane] = work[_ROOT_PQ + lane] = HALF
            work[_SEEN_P + lane] = work[_SEEN_Q + lane] = HALF

        for replicate in range(len(design.founders)):
            first_column = design.bounds[replicate]
            for column in range(first_column, design.bounds[replicate + 1]):
                if column > first_column:
                    for time in range(design.times[column - 1], design.times[column]):
                        _predict(work, float32(ONE / design.sizes[time]))
                seen = counts[column, first_row : first_row + rows]
                for lane in range(rows):
                    depth = design.depths[locus[lane], column]
                    scale = ONE / (depth + TWO * _OFFSET)
                    work[_SEEN_P + lane] = (seen[lane] + _OFFSET) * scale
                    work[_SEEN_Q + lane] = (depth - seen[lane] + _OFFSET) * scale
                    work[_PRECISION + lane] = design.precisions[locus[lane], column]
                    work[_STARTS + lane] = design.starts[locus[lane], replicate] == column
                _observe(work, records[column], error)

        for column in range(len(design.times)):
            _add_drift_score(work, records[column])
        for lane in range(rows):
            row = np.uint64(first_row + lane)
            out[0, row], out[1, row] = work[_SCORE + lane], work[_INFORMATION + lane]
            out[2, row] = work[_DRIFT_SCORE + lane]
