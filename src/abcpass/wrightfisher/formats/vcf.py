"""VCF of pools: read counts in AD, in RD and AD, or in RO and AO."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abcpass._text import counted
from abcpass.wrightfisher.experiment import Experiment
from abcpass.wrightfisher.formats import alleles, numbers
from abcpass.wrightfisher.formats.names import clean, quoted, text_array
from abcpass.wrightfisher.formats.read_options import ReadOptions
from abcpass.wrightfisher.formats.sample_mapping import SampleMapping
from abcpass.wrightfisher.formats.sample_names import map_named
from abcpass.wrightfisher.formats.sites import SiteList, Sites
from abcpass.wrightfisher.formats.text import TextFile

_FIXED = 9
_CELLS_AT_ONCE = 100_000
_START = re.compile(r'\s*"?(##fileformat=VCF|#?CHROM\s+POS\s+ID\s.*\sINFO\s+FORMAT\s)', re.I)
_TWO_COUNTS_EACH = re.compile(r"(?:[0-9]{1,9},[0-9]{1,9}\t)+")
#: Stand-ins for any allele that was not seen.
_UNSEEN = (".", "<*>", "<NON_REF>", "<X>")


class _Record(NamedTuple):
    place: int
    chromosome: str
    position: int
    #: For each sample, the reads of the other allele and then of the focal one, between commas.
    reads: str
    allele: str
    reason: str


def recognises(text: TextFile) -> bool:
    return any(_START.match(line[:200]) for _, line in text.head)


def read(text: TextFile, options: ReadOptions) -> Experiment:
    return read_lines(text.lines(), options)


def read_lines(lines: Iterator[tuple[int, str]], options: ReadOptions) -> Experiment:
    place, names = _sample_names(lines, options)
    mapping = map_named(names, options, place or None)
    parser, sites = _Parser(options, mapping, len(names)), SiteList(options, mapping)
    records = filter(None, (parser.record(n, line) for n, line in lines if line[0] != "#"))
    while batch := list(islice(records, _CELLS_AT_ONCE // len(names))):
        places, chromosomes, positions, texts, focal, reasons = zip(*batch, strict=True)
        reads = np.loadtxt(texts, np.int64, delimiter=",", comments=None, ndmin=2)
        reads = mapping.gather(reads.reshape(len(batch), len(names), 2))
        where = np.array(places), text_array(chromosomes), np.array(positions, np.int64)
        counts, depths = reads[..., 1], reads.sum(axis=2)
        sites.add(Sites(*where, counts, depths, text_array(focal), text_array(reasons)))
    whole = sites.joined()
    if len(whole.places) and not parser.conventions:
        raise options.error("no record has read counts: FORMAT needs AD, RD and AD, or RO and AO")
    options.note(
        f"Read counts come from {', and from '.join(sorted(parser.conventions))}. s refers to the "
        "ALT allele; where REF is not one of a site's two alleles, to the later in the alphabet."
    )
    parser.third.note(options)
    options.note("Indels, and records whose FILTER is neither PASS nor '.', are dropped.")
    return sites.experiment(whole, _one_record_a_site(whole, options))


def _sample_names(lines: Iterator[tuple[int, str]], options: ReadOptions) -> tuple[int, list[str]]:
    for number, line in lines:
        if line.lstrip('#" ')[:5].upper() == "CHROM":
            if not (names := _fields(line)[_FIXED:]):
                raise options.error("the VCF has no samples", number)
            return number, [clean(name) for name in names]
        if not line.lstrip('" ').startswith("#") and len(_fields(line)) > _FIXED:
            raise options.error("a record comes before the #CHROM line", number)
    raise options.error("the VCF has no #CHROM line")


def _fields(line: str) -> list[str]:
    line = line.replace('"', "").strip()
    return line.split("\t" if "\t" in line else None)


@lru_cache(maxsize=64)
def _count_keys(form: str) -> tuple[str, int | None, int] | None:
    """The convention, and where the reference's count (if apart) and the other counts are."""
    keys = form.strip().split(":")
    if "AD" in keys and "RD" in keys:
        return "RD and AD", keys.index("RD"), keys.index("AD")
    if "AD" in keys:
        return "AD", None, keys.index("AD")
    if "RO" in keys and "AO" in keys:
        return "RO and AO", keys.index("RO"), keys.index("AO")
    return None


class _Parser:
    def __init__(self, options: ReadOptions, mapping: SampleMapping, size: int) -> None:
        self.options, self.mapping, self.size = options, mapping, size
        self.third = alleles.ThirdAlleles()
        self.conventions: set[str] = set()
        self._no_reads = ",".join(["0,0"] * size)
        self._chromosomes: dict[str, str] = {}

    def record(self, place: int, line: str) -> _Record | None:
        """The record on this line, unless it lies outside the regions."""
        fields, options = _fields(line), self.options
        if len(fields) != _FIXED + self.size:
            found = counted(len(fields), "column")
            raise options.error(f"{found} where the header has {_FIXED + self.size}", place)
        chromosome = self._chromosomes.setdefault(fields[0], clean(fields[0]))
        try:
            position = int(numbers.parse(fields[1].strip(), numbers.POSITION))
            if options.regions and not any(r.holds(chromosome, position) for r in options.regions):
                options.outside[chromosome] += 1
                return None
            return _Record(place, chromosome, position, *self._call(fields))
        except numbers.BadNumberError as error:
            raise options.error(str(error), place) from None

    def _call(self, fields: list[str]) -> tuple[str, str, str]:
        """The reads, the focal allele, and the reason if the record is left out."""
        # VarScan has separated alternative alleles by slashes.
        names = [fields[3].strip().upper(), *re.split("[,/]", fields[4].strip().upper())]
        seen = [i for i, name in enumerate(names) if i == 0 or name not in _UNSEEN]
        if keys := _count_keys(fields[8]):
            self.conventions.add(keys[0])
        if len(seen) < 2:
            return self._no_reads, "", "monomorphic"
        first = names[seen[1]]
        if fields[6].strip().upper() not in ("PASS", ".", ""):
            return self._no_reads, first, "failed_filter"
        if all(_is_indel(names[0], names[i]) for i in seen[1:]):
            return self._no_reads, first, "indel"
        if not keys:
            return self._no_reads, first, "no_read_counts"
        cells = [cell.split(":") for cell in fields[_FIXED:]]
        if len(names) == 2 and (text := _plain_pairs(cells, *keys[1:])):
            return text, first, ""
        lists = [_counts(cell, *keys[1:], len(names)) for cell in cells]
        if None in lists:
            return self._no_reads, first, "multiallelic"
        seen.sort(key=names.__getitem__)
        reads = np.array(lists, np.int64)[:, seen]
        totals = self.mapping.totals(reads[None])
        (focal,), (other,) = alleles.choose_pair(totals, np.array([seen.index(0)]))
        if any(_is_indel(names[0], names[seen[i]]) for i in (focal, other)):
            return self._no_reads, names[seen[focal]], "indel"
        self.third.add(totals.sum(axis=1), totals[:, focal] + totals[:, other])
        return ",".join(map(str, reads[:, [other, focal]].ravel().tolist())), names[seen[focal]], ""


def _is_indel(reference: str, allele: str) -> bool:
    return len(allele) != len(reference) or not allele.isalpha()


def _plain_pairs(cells: list[list[str]], apart: int | None, rest: int) -> str | None:
    """The reads of a record in which each sample has two plain counts or none."""
    if apart is None:
        pairs = [cell[rest] if rest < len(cell) else "." for cell in cells]
    else:
        last = max(apart, rest)
        pairs = [f"{cell[apart]},{cell[rest]}" if last < len(cell) else "." for cell in cells]
    text = "\t".join(pairs)
    if "." in text:
        text = "\t".join(["0,0" if pair in (".", ".,.") else pair for pair in pairs])
    return text.replace("\t", ",") if _TWO_COUNTS_EACH.fullmatch(text + "\t") else None


def _counts(cell: list[str], apart: int | None, rest: int, size: int) -> list[int] | None:
    """A sample's reads of each allele, or None if one count stands for several alleles."""
    texts = cell[rest].strip().split(",") if rest < len(cell) else ["."]
    if all(map(numbers.is_missing, texts)) and apart is None:
        return [0] * size
    if apart is not None and len(texts) != size:
        texts.insert(0, cell[apart].strip() if apart < len(cell) else ".")
    values = [numbers.parse(text, numbers.COUNT) for text in texts]
    if np.isnan(values[0]) or (apart is not None and np.isnan(values[1:]).all()):
        return [0] * size
    if apart is not None and len(values) == 2 < size:
        return None
    if len(values) != size:
        hint = ", and no RD gives the reference's" * (apart is None and len(values) == size - 1)
        raise numbers.BadNumberError(
            f"{quoted(':'.join(cell))} has {counted(len(values), 'count')} for {size} alleles{hint}"
        )
    # Merging VCFs leaves '.' for an allele that a sample's own file did not have.
    return [0 if np.isnan(value) else int(value) for value in values]


def _one_record_a_site(sites: Sites, options: ReadOptions) -> NDArray[np.object_]:
    """Names for the records. Of those at one position, the one with most ALT reads stays."""
    loci = sites.names()
    last = {name: row for row, name in enumerate(loci)}
    repeats = defaultdict(list)
    if len(last) < len(loci):
        for row, name in enumerate(loci):
            if row != last[name] or name in repeats:
                repeats[name].append(row)
    for name, rows in repeats.items():
        usable: dict[str, int] = {}
        for row in rows:
            if not sites.excluded[row] and usable.setdefault(sites.alleles[row], row) != row:
                earlier = f"{options.unit} {sites.places[usable[sites.alleles[row]]]}"
                cause = f"the site {quoted(name)} is repeated from {earlier}"
                raise options.error(cause, sites.places[row])
        candidates = [usable[allele] for allele in sorted(usable)] or rows[:1]
        best = max(candidates, key=lambda row: sites.counts[row].sum())
        for number, row in enumerate((row for row in rows if row != best), 2):
            loci[row] = f"{name}:record{number}"
            sites.excluded[row] = sites.excluded[row] or "third_allele"
    return loci
