"""When a run checks its approximation, and when it mends it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abcpass.sampling.adaptation.emulation import LEAST_USEFUL, Emulation
from abcpass.sampling.adaptation.mending import is_mendable, mend, mend_plate
from abcpass.sampling.adaptation.pilots import describe_misfit
from abcpass.sampling.adaptation.schedule import is_default
from abcpass.sampling.adaptation.stages import Method, Plan
from abcpass.sampling.checks.approximation import MOST_GAIN, SecondOpinion, describer
from abcpass.sampling.checks.rawness import advice_on_raw
from abcpass.sampling.checks.shared import PlateOpinion, Uncheckable
from abcpass.sampling.checks.tracking import curved_labels
from abcpass.sampling.checks.units import doubt_about_units
from abcpass.sampling.checks.verdict import LENIENT, STRICT, Verdict, describe
from abcpass.sampling.meter import Exhausted
from abcpass.sampling.normal_scores import NormalScores
from abcpass.sampling.options import Options
from abcpass.sampling.plate_scores import with_units
from abcpass.sampling.runtime.state import RunState
from abcpass.statistics.emulator import Emulator

_MOST_MENDS = 2
# Shares of the simulations that sampling took: for a first look, and for a longer one if the run
# cannot be mended. One that can may take as many again, since the mend uses them too.
_FIRST_LOOK, _LONGER_LOOK = 0.1, 0.15
_MOST_IN_A_FIRST_LOOK, _LEAST_TO_MEND = 25_000, 30_000
# Chains are mended before they converge if each effective draw would take more simulations than
# this, in all and for each parameter. Mended ones are allowed ten times as many.
_HOPELESS, _HOPELESS_A_PARAMETER = 1000, 150
# A mended sweep takes at least so many simulations, and at most this multiple of an earlier draw's.
_LEAST_FOR_A_SWEEP, _DEARER = 100, 8
# With so many simulations of single units still to come, a plate gets a look before it converges.
_WORTH_AN_EARLY_LOOK = 20_000_000

_WOULD_MEND = "Allow more, and the run will mend itself."
_UNCHECKED = Verdict("the budget ended before it was done", "Allow more.")
_TOO_SHORT = "the run was too short to pay for enough simulations", "Ask for a higher ess."


@dataclass(frozen=True)
class Reviewer:
    method: Method
    options: Options
    emulation: Emulation
    #: Records a verdict in the run's state.
    report: Callable[[Verdict], None]

    def review(self, state: RunState, shortfall: float) -> Plan | None:
        """At each check of convergence. A plan, if the chains are mended and begin again."""
        emulation, tuning, known = self.emulation, state.tuning, state.findings.approximation
        assert tuning is not None
        if known and known.sweeps == state.sweeps:
            return None
        # With these faults there is no right posterior to find, and they have their own warnings.
        use = state.findings.generator
        if describe_misfit(emulation.problem, tuning.fit) or (use and not use.is_sound):
            return None
        mends = tuning.mends
        may_mend = self._is_mendable and mends < _MOST_MENDS
        series = f"check at stage {state.stage}, sweep {state.sweeps}"
        # In data sets, without those that this review made before an interruption.
        cost = (state.simulations - state.warmup_simulations) // emulation.problem.units
        cost -= emulation.drawn * (emulation.archive.series == series)
        if shortfall > 1:
            return self._review_early(state, series, cost, shortfall) if may_mend else None
        if emulation.problem.graph.per_unit or tuning.plate_mend is not None:
            return self._review_plate(state, cost, may_mend)

        is_plate = emulation.problem.model.plate is not None
        size = (
            _LONGER_LOOK * cost if is_plate or not self._is_mendable else max(cost, _LEAST_TO_MEND)
        )
        emulation.begin(series, int(min(size, emulation.ample)), True)
        try:
            verdict, emulator = self._check(state, cost, is_final=bool(mends) or not may_mend)
        except Exhausted:
            verdict, emulator = _UNCHECKED, None
        if not verdict.doubt:
            emulation.forget()
        if verdict.doubt and may_mend and emulator is not None:
            self.report(Verdict(verdict.doubt, _WOULD_MEND))
            if not is_plate:
                emulator = emulation.final_fit(True) if mends else emulator
                return self._mend(state, emulator, _DEARER * cost / self.options.ess)
            if (plan := self._mend_plate(state, self._plate_opinion(state, cost))) is not None:
                return plan
        self.report(verdict)
        return None

    def _review_early(
        self, state: RunState, series: str, cost: int, shortfall: float
    ) -> Plan | None:
        """Before convergence: a plan, if waiting for it would be hopeless or a waste."""
        emulation, problem, options = self.emulation, self.emulation.problem, self.options
        assert state.tuning is not None
        size = NormalScores(with_units(problem, [0])).size
        limit = max(_HOPELESS, _HOPELESS_A_PARAMETER * size) * 10**state.tuning.mends
        to_come = (shortfall - 1) * cost
        is_hopeless = to_come >= limit * options.ess
        if problem.model.plate is None:
            if not is_hopeless:
                return None
            emulation.begin(series, int(min(max(cost / 2, _LEAST_TO_MEND), emulation.ample)), True)
            emulation.run_rounds(True, False)
            return self._mend(state, emulation.final_fit(True), np.inf)

        is_first = state.sweeps == options.first_check
        # A plate's emulator stays near the draws, so it cannot weigh modes.
        if not to_come < np.inf or not (is_hopeless or is_first):
            return None
        if not (is_hopeless or to_come * problem.units > _WORTH_AN_EARLY_LOOK):
            return None
        opinion = self._plate_opinion(state, cost)
        if is_hopeless or opinion.is_far_off():
            return self._mend_plate(state, opinion)
        return None

    def _review_plate(self, state: RunState, cost: int, may_mend: bool) -> Plan | None:
        emulation, problem, tuning = self.emulation, self.emulation.problem, state.tuning
        assert tuning is not None
        opinion, doubt = self._plate_opinion(state, cost), ""
        try:
            if problem.graph.per_unit:
                allowance = max((_FIRST_LOOK + _LONGER_LOOK) * opinion.cost * problem.units, 5000)
                doubt = doubt_about_units(emulation, state.draws, allowance, tuning.mends)
            covers_shared = not doubt and bool(opinion.labels)
            if covers_shared:
                doubt = opinion.doubt(is_final=bool(tuning.mends) or not may_mend)
        except Exhausted:
            self.report(_UNCHECKED)
            return None
        except Uncheckable as reason:
            self.report(Verdict(reason.args[0], reason.args[1], state.sweeps))
            return None
        if may_mend and (doubt or curved_labels(problem, tuning)):
            self.report(Verdict(doubt or "its linear statistics miss much", _WOULD_MEND))
            if (plan := self._mend_plate(state, opinion)) is not None:
                return plan
        self.report(Verdict(doubt, self._remedy(state), state.sweeps, covers_shared))
        return None

    def _plate_opinion(self, state: RunState, cost: int) -> PlateOpinion:
        assert state.tuning is not None
        if state.tuning.plate_mend is None:
            return PlateOpinion(self.emulation, state.draws, cost, state.stage, self._is_mendable)
        # Mended chains simulate nothing, so the check goes by all that the run has spent.
        cost, mend = state.simulations // self.emulation.problem.units, state.tuning.plate_mend
        return PlateOpinion(self.emulation, state.draws, cost, state.stage, True, mend)

    def _mend_plate(self, state: RunState, opinion: PlateOpinion) -> Plan | None:
        if state.tuning is None or (found := opinion.replacement()) is None:
            return None
        return mend_plate(state.tuning, *found, state.chain_states())

    @property
    def _is_mendable(self) -> bool:
        """What the user has chosen is checked, but never replaced."""
        problem = self.emulation.problem
        return is_default(self.method) and not problem.model.statistics and is_mendable(problem)

    def _check(self, state: RunState, cost: int, is_final: bool) -> tuple[Verdict, Emulator | None]:
        """The emulator comes with a doubt that a mend could remove."""
        emulation, problem = self.emulation, self.emulation.problem
        assert state.tuning is not None

        def verdict(doubt: str, remedy: str = "") -> Verdict:
            return Verdict(doubt, remedy or self._remedy(state), state.sweeps)

        count = int(np.clip(_FIRST_LOOK * cost, LEAST_USEFUL, _MOST_IN_A_FIRST_LOOK))
        count = min(count, emulation.ample)
        if count > emulation.affordable() + emulation.drawn:
            return _UNCHECKED, None
        is_plain = self._is_mendable and problem.model.plate is None
        features = describer(problem, state.tuning, state.chain_states()[0], is_plain)
        opinion = SecondOpinion(emulation, state.draws, features)
        if opinion.is_beyond_the_prior:
            doubt = "the posterior lies too far out in a prior's tail to be checked"
            return verdict(doubt, "Choose priors that cover it."), None
        if opinion.look(count):
            return verdict(""), None

        emulator = emulation.final_fit(False, features)
        if emulation.left().seconds <= 0:
            raise Exhausted("time")
        if emulator is None or not opinion.is_precise(emulator):
            return verdict(*_TOO_SHORT), None
        difference = opinion.compare(emulator, LENIENT if is_final else STRICT, True)
        if difference.excess > 1:
            return verdict(describe(difference, emulation.scores.block.labels)), emulator
        if emulator.density.last_gain > MOST_GAIN:
            doubt = "the summary statistics hold more than a second estimate could learn from them"
            return verdict(doubt), emulator
        return verdict(""), None

    def _remedy(self, state: RunState) -> str:
        problem = self.emulation.problem
        if self.method.name != "pass":
            return 'Use method="pass", or a smaller tolerance.'
        fit = state.tuning and state.tuning.fit
        if fit and (raw := advice_on_raw(problem, fit.low, fit.high)):
            return raw
        if problem.model.statistics:
            return "Give statistics that hold all that the summaries say, or let them be learned."
        if not is_default(self.method) and is_mendable(problem):
            return "Leave out boost, boxcox and all tuning by hand, and the run will mend itself."
        return (
            "Return summary statistics that each follow one parameter more directly, such as "
            "estimates of the parameters, or give each parameter its statistic."
        )

    def _mend(self, state: RunState, emulator: Emulator | None, tries: float) -> Plan | None:
        emulation = self.emulation
        if emulation.affordable() < _LEAST_FOR_A_SWEEP * self.options.ess:
            raise Exhausted("simulations")
        if emulator is None or state.tuning is None:
            return None
        draws = emulation.draw(emulator.posterior(), 1000)
        return mend(emulation.context(3), state.tuning, emulator, draws, tries)
