"""What the names of columns mean."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product

from abcpass.wrightfisher.formats.names import listed, name_key, quoted
from abcpass.wrightfisher.formats.sample_names import parse_name
from abcpass.wrightfisher.formats.tables.table import Table

MEASURES = ("count", "depth", "ref_count", "frequency")
#: The roles that `--column` can give.
ROLES = ("locus", "chrom", "pos", "replicate", "generation", "sample", *MEASURES, "allele", "ref")


def _joined(firsts: str, seconds: str) -> str:
    return " ".join(a + b for a, b in product(firsts.split(), ["", *seconds.split()]))


def _both_ways(firsts: str, seconds: str) -> str:
    return " ".join(f"{a}{b} {b}{a}" for a, b in product(firsts.split(), seconds.split()))


_FOCAL = "alt alternative alternate altallele derived mut mutant variant var allele focal"
_OTHER = "ref reference refallele ancestral wt wildtype"
_READS = "count counts reads depth dp n num cov coverage"
# For each role: its own name, names that mean the same, and names to fall back on.
_NAMES = {
    "locus": (
        "locus",
        _joined("locus loci snp site marker variant mutation", "id name"),
        "id name gene",
    ),
    "chrom": ("chrom", "chr chromosome contig scaffold segment seqname seqnames", ""),
    "pos": ("pos", "position bp coordinate", "start"),
    "replicate": (
        "replicate",
        _joined("rep repl replicate replicates replica", "id name number no"),
        "population pop line lineage",
    ),
    "generation": (
        "generation",
        _joined("gen gens generation generations", "number no"),
        "time times timepoint t",
    ),
    "sample": ("sample", _joined("sample samples library pool", "id name"), ""),
    "count": (
        "count",
        f"counts ac ao {_both_ways(_FOCAL, _READS)}",
        "alt alternative alternate derived mut mutant ad k",
    ),
    "depth": (
        "depth",
        f"coverage cov dp readdepth samplesize {_both_ways('total', _READS)}",
        "total n size an",
    ),
    "ref_count": ("refcount", f"rd ro {_both_ways(_OTHER, _READS)}", "ref reference ancestral wt"),
    "frequency": (
        "frequency",
        f"freq af vaf {_both_ways(_FOCAL, 'freq frequency')}",
        "percent percentage",
    ),
    "allele": ("allele", "altallele altbase focalallele", "base"),
    "ref": ("", "refallele refbase referenceallele referencebase", ""),
    "pool_size": ("poolsize", "individuals nindividuals", ""),
}
#: A name's role and rank; the lowest rank wins.
_ROLES: dict[str, tuple[str, int]] = {}
for _role, _ranks in _NAMES.items():
    for _rank, _names in enumerate(_ranks):
        for _name in _names.split():
            _ROLES.setdefault(_name, (_role, _rank))

# These hold either counts or the names of alleles.
_AS_TEXT = dict.fromkeys(["alt", "alternative", "alternate", "derived", "mut", "mutant"], "allele")
_AS_TEXT |= dict.fromkeys(["ref", "reference", "ancestral", "wt"], "ref")
_GAPS = re.compile(r"[\s_.:()\[\]-]+|(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])")


@lru_cache(maxsize=4096)
def _ranked(name: str) -> tuple[str, int] | None:
    """Case, spaces, punctuation and a unit in brackets make no difference."""
    if len(name) > 100:
        return None
    bare = re.sub(r"[(\[][^0-9]*[)\]]\s*$", "", unicodedata.normalize("NFKC", name))
    return _ROLES.get(name_key(name)) or _ROLES.get(name_key(bare))


def role_of(name: str) -> str | None:
    return (_ranked(name) or (None,))[0]


def split(name: str) -> tuple[str, str] | None:
    """The measure and the label in a name such as count_10 or F10_R1.depth."""
    if len(name) > 200:
        return None
    found = []
    for gap in _GAPS.finditer(name):
        before, after = name[: gap.start()], name[gap.end() :].rstrip(")]")
        minus = "-" * (len(gap[0]) > 1 and gap[0][-1] == "-" and after.isdigit())
        for word, label in ((before, minus + after), (name[gap.end() :], before)):
            role, rank = _ROLES.get(name_key(word), ("", 0))
            if role in MEASURES and label:
                found.append((len(name_key(word)), -rank, role, label))
    return max(found)[2:] if found else None


def assign(table: Table, roles: Iterable[str] = ROLES) -> dict[str, int]:
    """The column for each role that has one."""
    options, given = table.options, _given(table)
    claims, group = defaultdict(list), _group_column(table)
    for column, name in enumerate(table.header):
        if column in given.values() or not (ranked := _ranked(name)):
            continue
        role, rank = ranked
        # A column such as "population" names the groups if asked to, and the replicates otherwise.
        if column in group.values() and rank > 1:
            continue
        kind = table.kind(column)
        if name_key(name) in _AS_TEXT and kind != "number":
            role, rank = _AS_TEXT[name_key(name)], 1
        # A column without values names nothing, and one of count/depth is a sample or a locus.
        useful = role in (*MEASURES, "generation") or kind != "empty" or any(table.distinct(column))
        if role in roles and role not in given and kind != "ratio" and useful:
            claims[role].append((rank, column))
    found = dict(given)
    for role, columns in claims.items():
        rank, found[role] = min(columns)
        if len(rivals := [table.header[i] for r, i in columns if r == rank]) > 1:
            hint = f"; choose with --column {role}=NAME" * (roles is ROLES)
            cause = f"the columns {listed(rivals)} could each be the {role}{hint}"
            raise options.error(cause, table.header_place)
    if "pos" in found and "locus" in claims and min(claims["locus"])[0] == 2:
        # Beside a position, such a name is a gene's or a database's, and need not be unique.
        if "chrom" in found:
            del found["locus"]
        elif name_key(table.header[found["locus"]]) == "gene":
            found["chrom"] = found.pop("locus")
    return found | group


def _given(table: Table) -> dict[str, int]:
    given: dict[str, int] = {}
    for role, name in table.options.columns.items():
        if role not in ROLES:
            raise table.options.error(f"--column takes {', '.join(ROLES)}, not {quoted(role)}")
        columns = _called(table, name)
        if len(columns) != 1:
            raise table.options.error(
                f"--column needs one column called {quoted(name)}, and the header has "
                f"{len(columns)} among {listed(table.header)}",
                table.header_place,
            )
        if columns[0] in given.values():
            raise table.options.error(f"--column gives {quoted(name)} two roles")
        given[role] = columns[0]
    return given


def _called(table: Table, name: str) -> list[int]:
    exact = [i for i, text in enumerate(table.header) if text == name]
    return exact or [i for i, text in enumerate(table.header) if name_key(text) == name_key(name)]


def _group_column(table: Table) -> dict[str, int]:
    """The column that --by names, unless a sample sheet has it."""
    options = table.options
    if options.by is None or (options.sheet and options.sheet.has_groups):
        return {}
    columns = _called(table, options.by)
    if columns[1:]:
        cause = f"--by needs one column called {quoted(options.by)}, and there are {len(columns)}"
        raise options.error(cause, table.header_place)
    return {"group": columns[0]} if columns else {}


def sheet_roles(table: Table) -> dict[str, int]:
    found = assign(table, ("sample", "generation", "replicate", "pool_size"))
    for column, name in enumerate(table.header):
        if name_key(name) in ("name", "id"):
            found.setdefault("sample", column)
    for role in ("sample", "generation"):
        if role not in found:
            raise table.options.error(
                f"a sample sheet needs the columns sample and generation, but has no {role} "
                f"among {listed(table.header)}",
                table.header_place,
            )
    return found


def describes_samples(header: Sequence[str]) -> bool:
    roles = set(map(role_of, header))
    return roles >= {"sample", "generation"} and not roles & {"locus", "pos", "count", "frequency"}


def holds_counts(header: Sequence[str]) -> bool:
    roles = set(map(role_of, header))
    measured = roles & {*MEASURES, "generation"} or any(map(split, header))
    wide = any(map(parse_name, header)) or (
        roles & {"locus", "pos"} and len([*filter(None, header)]) > 2
    )
    return bool(measured or wide) and not describes_samples(header)
