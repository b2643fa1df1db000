"""The default statistics: scores of an approximate likelihood of a locus's trajectories.

An extended Kalman filter runs on the angle scale, where drift adds 1/N of variance a generation
and a sample of n adds 1/n. Beside its mean and variance it carries their derivatives by the
selection parameter ("_slope") and by log(1/N) ("_drift").

Near loss or fixation the angle is not Gaussian but a Bessel process of dimension 0. Its scores
are the Gaussian's with one constant changed, here called the "debit": 1/2 far from the boundary,
up to 2 for an allele that survives close to it, and 0 for one that is absorbed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy import float32

from abcpass.wrightfisher.compiled.compiling import LANES, helper, inlined, kernel
from abcpass.wrightfisher.compiled.elementary import HALF, ONE, PI, TWO, ZERO, angle, frequencies

_RAREST = float32(1e-10)
# One locus that the model does not describe must not decide ne.
_LARGEST_RESIDUAL = float32(4)

# Rows of the lanes' working array. Constant offsets let LLVM see that they do not overlap.
(
    _HET, _HOM, _HET_SLOPE, _HOM_SLOPE, _INVERSE_COPIES,
    # Between samples, on the logit scale. The gain is the sensitivity to the last sample's state.
    _P, _Q, _GAIN, _SLOPE, _DRIFTED, _DRIFTED_SLOPE,
    # At the last sample, on the logit scale.
    _VARIANCE, _VARIANCE_SLOPE, _VARIANCE_DRIFT, _MEAN_DRIFT,
    # The sample in hand, and then its prediction on the angle scale.
    _COUNT, _OTHER_COUNT, _PRECISION, _STARTS, _SEEN, _MEAN, _RESIDUAL, _ROOT_PQ, _RESPONSE,
    _SCORE, _INFORMATION, _DRIFT_SCORE, _ROWS,
) = (row * LANES for row in range(28))  # fmt: skip


@inlined
def _within(value: Any, limit: Any) -> Any:
    return min(max(value, -limit), limit)


@helper
def _predict(work: Any, inverse_size: Any) -> None:
    """Selection alone moves the mean; drift adds variance. Bounds keep float32 finite."""
    for lane in range(LANES):
        p, q, het, hom = work[_P + lane], work[_Q + lane], work[_HET + lane], work[_HOM + lane]
        het_slope = work[_HET_SLOPE + lane]
        fit_p, fit_q = p * hom + q * het, p * het + q
        inverse = ONE / (fit_p * fit_q)
        gain = ONE + p * q * (hom - het * het) * inverse
        push = (p * work[_HOM_SLOPE + lane] + q * het_slope) * fit_q - p * het_slope * fit_p
        scale = ONE / (p * fit_p + q * fit_q)
        p, q = max(p * fit_p * scale, _RAREST), max(q * fit_q * scale, _RAREST)
        slope = _within(gain * work[_SLOPE + lane] + push * inverse, float32(1e7))
        added = inverse_size / (p * q)
        work[_P + lane], work[_Q + lane], work[_SLOPE + lane] = p, q, slope
        work[_GAIN + lane] = _within(work[_GAIN + lane] * gain, float32(1e4))
        work[_DRIFTED + lane] = min(gain * gain * work[_DRIFTED + lane] + added, float32(1e20))
        drifted_slope = gain * gain * work[_DRIFTED_SLOPE + lane] + added * (p - q) * slope
        work[_DRIFTED_SLOPE + lane] = _within(drifted_slope, float32(1e25))


@helper
def _compare(work: Any, error: Any) -> None:
    """Put a sample and its prediction on the angle scale."""
    for lane in range(LANES):
        # A first sample stands for the Beta distribution that it gives.
        offset = float32(0.75) * work[_STARTS + lane] + _RAREST
        focal, other = work[_COUNT + lane] + offset, work[_OTHER_COUNT + lane] + offset
        work[_SEEN + lane] = angle(focal / (focal + other), other / (focal + other))
    for lane in range(LANES):
        p, q = work[_P + lane], work[_Q + lane]
        work[_MEAN + lane], work[_ROOT_PQ + lane] = angle(p, q), np.sqrt(p * q)
    if error == ZERO:
        for lane in range(LANES):
            work[_RESIDUAL + lane] = work[_SEEN + lane] - work[_MEAN + lane]
            work[_RESPONSE + lane] = ONE
        return
    kept = ONE - TWO * error
    for lane in range(LANES):
        p, q = error + kept * work[_P + lane], error + kept * work[_Q + lane]
        work[_RESPONSE + lane] = response = kept * work[_ROOT_PQ + lane] / np.sqrt(p * q)
        work[_RESIDUAL + lane] = (work[_SEEN + lane] - angle(p, q)) / response


@helper
def _observe(work: Any) -> None:
    """Take in one sample, and add its terms to the scores."""
    for lane in range(LANES):
        p, q, root_pq = work[_P + lane], work[_Q + lane], work[_ROOT_PQ + lane]
        mean, seen, residual = work[_MEAN + lane], work[_SEEN + lane], work[_RESIDUAL + lane]
        response, gain = work[_RESPONSE + lane] ** 2, work[_GAIN + lane] * root_pq
        per_copy = p * q * work[_INVERSE_COPIES + lane]
        drift = per_copy * work[_DRIFTED + lane]
        variance = min(gain * gain * work[_VARIANCE + lane] + drift, PI)
        variance_drift = min(gain * gain * work[_VARIANCE_DRIFT + lane] + drift, PI)
        growth = (q - p) * work[_SLOPE + lane]
        variance_slope = gain * gain * work[_VARIANCE_SLOPE + lane] + variance * growth
        variance_slope += per_copy * work[_DRIFTED_SLOPE + lane]
        variance_slope = _within(variance_slope, float32(1e7) * variance)
        slope = root_pq * work[_SLOPE + lane]
        mean_drift = _within(gain * work[_MEAN_DRIFT + lane], PI)

        starts, precision = work[_STARTS + lane] > ZERO, work[_PRECISION + lane] * response
        memory = ZERO if starts else ONE / (ONE + precision * variance)
        weight = precision * memory
        root_weight = np.sqrt(weight)
        room = weight * min(mean * seen, (PI - mean) * (PI - seen))
        # A rational fit to x (I0(x) / I1(x) - 1), with I the modified Bessel functions.
        debit = HALF + (float32(1.5) + float32(0.2) * room) / (
            ONE + room * (float32(0.8) + float32(0.55) * room)
        )
        absorbed = min(work[_COUNT + lane], work[_OTHER_COUNT + lane]) * weight <= ZERO
        debit = ZERO if absorbed else debit * response

        surprise = HALF * residual * residual * weight - debit
        score = (slope * residual + variance_slope * surprise) * weight + HALF * debit * growth
        work[_SCORE + lane] += score
        work[_INFORMATION + lane] += slope * slope * weight
        miss = _within(residual * root_weight, _LARGEST_RESIDUAL)
        edge = HALF * debit * (q - p) / root_pq
        shifted = _within((miss * root_weight + edge) * mean_drift, _LARGEST_RESIDUAL)
        work[_DRIFT_SCORE + lane] += (
            variance_drift * weight * (HALF * miss * miss - debit) + shifted
        )

        pull = weight * memory
        work[_MEAN_DRIFT + lane] = memory * mean_drift + variance_drift * pull * residual
        work[_SLOPE + lane] = memory * slope + variance_slope * pull * residual
        work[_VARIANCE_DRIFT + lane] = memory * memory * variance_drift
        work[_VARIANCE_SLOPE + lane] = memory * memory * variance_slope
        first_variance = ONE / (work[_PRECISION + lane] + ONE)
        work[_VARIANCE + lane] = first_variance if starts else memory * variance
        work[_MEAN + lane] = seen if starts else mean + variance * weight * residual


@helper
def _set_out(work: Any) -> None:
    """Take the filtered state back to the logit scale, for the generations that follow."""
    for lane in range(LANES):
        p, q = frequencies(min(max(work[_MEAN + lane], ZERO), PI))
        p, q = max(p, _RAREST), max(q, _RAREST)
        stretch = ONE / np.sqrt(p * q)
        slope = _within(stretch * work[_SLOPE + lane], float32(1e7))
        variance_slope = work[_VARIANCE_SLOPE + lane] + work[_VARIANCE + lane] * (p - q) * slope
        work[_P + lane], work[_Q + lane], work[_SLOPE + lane] = p, q, slope
        work[_VARIANCE_SLOPE + lane] = variance_slope * stretch * stretch
        work[_VARIANCE + lane] *= stretch * stretch
        work[_VARIANCE_DRIFT + lane] *= stretch * stretch
        work[_MEAN_DRIFT + lane] *= stretch
        work[_GAIN + lane], work[_DRIFTED + lane], work[_DRIFTED_SLOPE + lane] = ONE, ZERO, ZERO


@helper
def _load_sample(
    work: Any, design: Any, locus: Any, replicate: int, column: int, seen: Any
) -> None:
    for lane in range(len(seen)):
        work[_COUNT + lane] = seen[lane]
        work[_OTHER_COUNT + lane] = design.depths[locus[lane], column] - seen[lane]
        work[_PRECISION + lane] = design.precisions[locus[lane], column]
        work[_STARTS + lane] = design.starts[locus[lane], replicate] == column


@kernel
def scores(
    design: Any, loci: Any, inputs: Any, counts: Any, out: Any, begin: int, end: int
) -> None:
    """Fill `out` with the score and information for selection, and the score for log(1/N).

    The rows of `inputs` are the heterozygote's and the homozygote's fitness, their derivatives
    by the selection parameter, and 1/N.
    """
    work = np.zeros(_ROWS, float32)
    locus = np.empty(LANES, np.uint64)
    for first_row in range(begin, end, LANES):
        rows = min(LANES, end - first_row)
        for index in range(_ROWS):
            work[index] = ZERO
        for lane in range(LANES):
            row = np.uint64(first_row + min(lane, rows - 1))
            locus[lane] = loci[row]
            for field in range(len(inputs)):
                work[np.uint64(field * LANES + lane)] = inputs[field, row]
            work[_P + lane] = work[_Q + lane] = HALF

        for replicate in range(len(design.founders)):
            first_column = design.bounds[replicate]
            for column in range(first_column, design.bounds[replicate + 1]):
                if column > first_column:
                    for time in range(design.times[column - 1], design.times[column]):
                        _predict(work, float32(ONE / design.sizes[time]))
                seen = counts[column, first_row : first_row + rows]
                _load_sample(work, design, locus, replicate, column, seen)
                _compare(work, float32(design.error_rate))
                _observe(work)
                _set_out(work)

        for lane in range(rows):
            row = np.uint64(first_row + lane)
            out[0, row], out[1, row] = work[_SCORE + lane], work[_INFORMATION + lane]
            out[2, row] = work[_DRIFT_SCORE + lane]
