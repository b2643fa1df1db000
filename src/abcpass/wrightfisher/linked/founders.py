"""The founders' haplotypes: reading them, and holding them against the data."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcpass._text import counted
from abcpass.errors import InputError
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.formats import numbers
from abcpass.wrightfisher.formats.names import first_repeat, listed, name_key, quoted
from abcpass.wrightfisher.formats.read_options import ReadOptions
from abcpass.wrightfisher.formats.tables import roles
from abcpass.wrightfisher.formats.tables.table import Table
from abcpass.wrightfisher.formats.text import TextFile
from abcpass.wrightfisher.linked.founder_model import fit_shares
from abcpass.wrightfisher.linked.site_tables import chromosome_key, opened

_MISSING, _UNPHASED = -1, -2
# Inbred lines keep a few heterozygous sites, which count as missing.
_MOST_UNPHASED = 0.1
_MOST_FOUNDERS = 500
# Shares of the loci that may be left out, with a warning, before the founders are refused.
_MOST_LACKING, _MOST_CONTRADICTED = 0.5, 0.02
# A contradiction is this many sds, with an allowance for founders' errors and unequal shares.
_CONTRADICTION, _ALLOWANCE = 4.5, 0.03


@dataclass(frozen=True)
class Founders:
    """`calls` is (site, haplotype): an allele's number, or -1. Sites may name their alleles."""

    sites: list[tuple[str, int]]
    calls: NDArray[np.int8]
    alleles: list[list[str]]
    source: str


def read_founders(source: Any) -> Founders:
    """From a phased or inbred VCF file, or a table of chrom, pos and a column for each founder."""
    with opened(source, "the table of founders") as (content, options):
        own = _from_table(content) if isinstance(content, Table) else _from_vcf(content, options)
    if not 2 <= own.calls.shape[1] <= _MOST_FOUNDERS:
        found = counted(own.calls.shape[1], "founder haplotype")
        raise options.error(f"it has {found}, and 2 to {_MOST_FOUNDERS} are needed")
    return own


def _from_table(table: Table) -> Founders:
    keys = [name_key(name) for name in table.header]
    found = [key if key in ("ref", "alt") else roles.role_of(key) for key in keys]
    places = {
        role: found.index(role)
        for role in ("chrom", "pos", "ref", "alt", "allele", "locus")
        if role in found
    }
    if "pos" not in places:
        cause = (
            "a table of founders has the columns chrom, pos, and one of 0 and 1 for each founder"
        )
        raise table.options.error(cause, table.header_place)
    positions = table.numbers(places["pos"], numbers.POSITION).astype(np.int64).tolist()
    chromosomes = [""] * len(positions)
    if "chrom" in places:
        chromosomes = table.labels(places["chrom"], "chromosome").renamed(chromosome_key).by_row()
    sites = list(zip(chromosomes, positions, strict=True))
    if repeat := first_repeat(sites):
        raise table.error(
            f"the site is repeated from {table.options.unit} {table.places[repeat[0]]}", repeat[1]
        )
    columns = [column for column in table.filled_columns() if column not in places.values()]
    calls = table.numbers(columns, numbers.Quantity("founder's allele", most=1))
    alleles: list[list[str]] = [[] for _ in sites]
    if (alt := places.get("alt", places.get("allele"))) is not None:
        ones = table.labels(alt).by_row()
        zeros = table.labels(places["ref"]).by_row() if "ref" in places else ["*"] * len(ones)
        alleles = [[zero.upper(), one.upper()] for zero, one in zip(zeros, ones, strict=True)]
    codes = np.nan_to_num(calls, nan=_MISSING).astype(np.int8)
    return Founders(sites, codes, alleles, table.options.name)


@cache
def _genotype(call: str) -> tuple[int, int]:
    """A haploid call is given twice."""
    parts = [_MISSING if part == "." else int(part) for part in re.split("[/|]", call)]
    if len(parts) > 2 or not -1 <= min(parts) <= max(parts) < 128:
        raise ValueError(call)
    first, second = parts[0], parts[-1]
    return (_UNPHASED, _UNPHASED) if first != second and "/" in call else (first, second)


def _from_vcf(text: TextFile, options: ReadOptions) -> Founders:
    sites, alleles, rows, width = [], [], [], 0
    for number, line in text.lines():
        cells = line.rstrip().split("\t")
        if line.startswith("#"):
            width = len(cells)
            continue
        if len(cells) != width or width < 10 or cells[8].partition(":")[0] != "GT":
            raise options.error("the record lacks a genotype (GT) for each founder", number)
        try:
            sites.append((chromosome_key(cells[0]), int(cells[1])))
            rows.append(
                np.array([_genotype(cell.partition(":")[0]) for cell in cells[9:]], np.int8)
            )
        except ValueError:
            raise options.error("the position or a genotype cannot be read", number) from None
        alleles.append(f"{cells[3]},{cells[4]}".upper().split(","))
    if not rows:
        raise options.error("the file has no sites")
    calls = np.array(rows)
    if (unphased := (calls == _UNPHASED).mean()) > _MOST_UNPHASED:
        raise options.error(
            f"{unphased:.0%} of the genotypes are heterozygous and not phased. Founders must be "
            "phased (0|1) or inbred"
        )
    differ = (calls[..., 0] != calls[..., 1]).any(axis=0)
    calls = np.maximum(np.hstack([calls[..., 0], calls[:, differ, 1]]), _MISSING)
    return Founders(sites, calls, alleles, options.name)


def match_founders(
    founders: Founders, experiment: Experiment, reasons: NDArray, age: int
) -> tuple[NDArray, NDArray, list[str]]:
    """Whether each founder has each locus's counted allele, new reasons to leave loci out, and
    warnings. A missing call gets the mean of the site's others."""
    carried, reasons, warnings = _at_loci(founders, experiment), reasons.copy(), []
    used = reasons == ""
    lacking = used & np.isnan(carried).all(axis=1)
    if lacking.any():
        facts = (
            f"{founders.source} lacks {lacking.sum():,} of the {used.sum():,} usable loci, or "
            f"their counted alleles ({listed(list(experiment.loci[lacking]), 3)})"
        )
        if lacking.sum() > _MOST_LACKING * used.sum():
            raise InputError(
                f"{facts}. Its first site is {quoted('{}:{}'.format(*founders.sites[0]))}. Check "
                "that both files use one assembly and the same names of chromosomes, or choose a "
                "--region"
            )
        reasons[lacking] = "not_in_founders"
        warnings.append(
            f"{facts}. They are left out, so a target among them is in no credible set."
        )
    rows = np.flatnonzero(reasons == "")
    own = carried[rows]
    carried[rows] = np.where(np.isnan(own), np.nanmean(own, axis=1, keepdims=True), own)

    data = experiment.take(rows)
    wrong, flipped = _contradictions(carried[rows], data, age)
    if wrong.mean() > _MOST_CONTRADICTED:
        otherwise = _contradictions(1 - carried[rows], data, age)[0]
        if otherwise.sum() < 0.1 * wrong.sum():
            carried, wrong, flipped = 1 - carried, otherwise, np.zeros_like(wrong)
            warnings.append(
                f"{founders.source} codes the other allele: its 1 fits the first samples only as "
                "the allele that is not counted. It was turned round at all sites."
            )
    if wrong.any():
        facts = (
            f"{founders.source} contradicts the first samples at {wrong.sum():,} of {len(rows):,} "
            f"loci ({listed(list(data.loci[wrong]), 3)})"
        )
        if 2 * flipped.sum() > wrong.sum():
            facts += f". {flipped.sum():,} of them would fit if 1 coded the other allele"
        if wrong.sum() > max(_MOST_CONTRADICTED * len(rows), 1):
            raise InputError(
                f"{facts}. A founder has 1 for the counted allele, unless both files name the "
                "alleles. Check that, and that these are the population's founders"
            )
        reasons[rows[wrong]] = "contradicts_founders"
        warnings.append(f"{facts}. They are left out.")
    return carried, reasons, warnings


def _at_loci(founders: Founders, experiment: Experiment) -> NDArray[np.float32]:
    """NaN where a call, the site or its counted allele is missing."""
    assert experiment.positions is not None
    by_name = experiment.chromosomes is not None and bool(founders.sites[0][0])
    records: dict[tuple[str, int], list[int]] = {}
    for row, (name, position) in enumerate(founders.sites):
        records.setdefault((name if by_name else "", position), []).append(row)
    carried = np.full((len(experiment.loci), founders.calls.shape[1]), np.nan, np.float32)
    for locus, position in enumerate(experiment.positions.tolist()):
        name = chromosome_key(experiment.chromosomes[locus]) if by_name else ""  # type: ignore[index]
        counted_allele = "" if experiment.alleles is None else experiment.alleles[locus].upper()
        for row in records.get((name, position), ()):
            alleles, calls, code = founders.alleles[row], founders.calls[row], 1
            if alleles and counted_allele not in ("", "COUNTED"):
                if counted_allele not in alleles and alleles[0] != "*":
                    continue
                code = alleles.index(counted_allele) if counted_allele in alleles else 0
            carried[locus] = np.where(calls == _MISSING, np.nan, calls == code)
            break
    return carried


def _contradictions(carried: NDArray, data: Experiment, age: int) -> tuple[NDArray, NDArray]:
    """Loci that no mix of founders explains, and those of them that the other allele would."""
    first = data.generations == data.generations.min()
    counts, depths = (values[:, first].sum(axis=1) for values in (data.counts, data.depths))
    seen, weights = counts / np.maximum(depths, 1), np.ones(len(counts))

    def is_far(expected: NDArray) -> NDArray:
        spread = np.maximum(expected * (1 - expected), seen * (1 - seen))
        # Pools and any drift before the first sample add to the noise of the reads.
        variance = spread * (1 / np.maximum(depths, 1) + 0.005 + age / 200) + _ALLOWANCE**2
        return (depths > 0) & ((seen - expected) ** 2 > _CONTRADICTION**2 * variance)

    for _ in range(3):
        expected = carried @ fit_shares(carried, counts[:, None], depths[:, None], weights)[0]
        weights = np.where(is_far(expected), 0.01, 1)
    return is_far(expected), is_far(expected) & ~is_far(1 - expected)
