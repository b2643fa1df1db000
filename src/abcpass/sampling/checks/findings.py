"""What the checks have found so far, which a checkpoint keeps, and when each is made."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

from abcpass.errors import AbcpassWarning
from abcpass.sampling.adaptation.stages import Plan, WarmupContext
from abcpass.sampling.checks.generator import GeneratorUse, probe
from abcpass.sampling.checks.tracking import Tracking, track
from abcpass.sampling.checks.verdict import Verdict


@dataclass(frozen=True)
class Findings:
    generator: GeneratorUse | None = None
    tracking: Tracking | None = None
    approximation: Verdict | None = None


def before_warmup(context: WarmupContext) -> Findings:
    use = probe(context)
    # Now as well as at the end, which may be hours away.
    for fault in use.faults():
        warnings.warn(fault, AbcpassWarning, stacklevel=2)
    return Findings(use)


def after_warmup(context: WarmupContext, findings: Findings, plan: Plan) -> Findings:
    if not plan.tuning.blocks:
        return findings
    return replace(findings, tracking=track(context, plan.tuning, plan.states[0]))
