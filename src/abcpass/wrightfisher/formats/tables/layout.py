"""Where a table keeps its loci, its samples and its counts."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from abcpass.errors import InputError
from abcpass.wrightfisher.formats.names import listed, quoted
from abcpass.wrightfisher.formats.sample_names import parse_name
from abcpass.wrightfisher.formats.tables import roles
from abcpass.wrightfisher.formats.tables.table import Table

_PLAIN = ("count", "depth")
#: The measures that give a count and a depth, best first.
_ENOUGH = (
    ("count", "ref_count"),
    _PLAIN,
    ("ref_count", "depth"),
    ("frequency", "depth"),
    ("frequency",),
)


class Group(NamedTuple):
    """The columns that give one count and depth in each row, by measure."""

    label: str
    columns: dict[str, int]


class Layout(NamedTuple):
    """A long table has one group. In a wide one, `axis` says what the groups' labels name."""

    roles: dict[str, int]
    groups: list[Group]
    axis: str | None = None

    def columns(self) -> list[int]:
        return [*self.roles.values(), *(i for group in self.groups for i in group.columns.values())]


def find_layout(table: Table, format: str | None) -> Layout:
    found = roles.assign(table)
    measures = {role: found.pop(role) for role in roles.MEASURES if role in found}
    if (sheet := table.options.sheet) and "sample" in found:
        found.pop("generation", None)
        if sheet.has_replicates:
            found.pop("replicate", None)
    elif "generation" in found:
        found.pop("sample", None)
    if "pos" not in found or ("locus" in found and "chrom" not in found):
        found.pop("pos", None)
    timed = "generation" in found or "sample" in found
    if not measures and roles.describes_samples(table.header):
        cause = "this is a sample sheet, with no counts; give it with --samples, after the data"
        raise table.options.error(cause)
    if format == "fits":
        measures = {role: i for role, i in measures.items() if role in ("frequency", "depth")}

    if format != "wide" and timed and (chosen := _choose(measures, found, table)):
        return Layout(found, [Group("", chosen)])
    if format not in ("long", "fits") and len(measures) < 2:
        named = "locus" in found or "pos" in found
        axis = "sample" if not timed else "replicate" if named else "locus"
        taken = {*found.values(), *measures.values()}
        free = [i for i in table.filled_columns() if i not in taken]
        groups = _paired(table, free, found, axis)
        if not groups and not (timed and measures):
            groups = _single(table, free, axis)
        if groups and axis not in found:
            layout = Layout(found, groups, axis)
            if axis == "sample" and not named:
                _name_loci_by_first_column(table, layout)
            return layout
        ratios = [i for i in table.filled_columns() if table.kind(i) == "ratio"]
        if timed and len(ratios) == 1:
            return Layout(found, [Group("", {"ratio": ratios[0]})])
    raise _lacking(table, measures, timed, format)


def _choose(measures: dict[str, int], found: Collection[str], table: Table) -> dict[str, int]:
    # Columns that the user named, or that have the long table's own names, come first.
    given = {role for role in measures if role in table.options.columns}
    names = {role: table.header[column].lower() for role, column in measures.items()}
    own = _PLAIN if all(names.get(role) == role for role in _PLAIN) else None
    choices: list[tuple[str, ...]] = [*_ENOUGH]
    if table.options.depth or "allele" in found:
        choices.append(("count",))
    possible = [choice for choice in choices if set(choice) <= set(measures)]
    best = max(possible, key=lambda x: (len(given & set(x)), x == own), default=())
    return {role: measures[role] for role in best}


def _is_sample(label: str, table: Table) -> bool:
    sheet = table.options.sheet
    return bool(parse_name(label) or (sheet and label in sheet.name_set))


def _paired(table: Table, free: list[int], found: Collection[str], axis: str) -> list[Group]:
    """Groups from names such as count_10 and depth_10."""
    labelled: dict[str, tuple[str, dict[str, int]]] = {}
    for column in free:
        if table.kind(column) != "ratio" and (parts := roles.split(table.header[column])):
            measure, label = parts
            label, columns = labelled.setdefault(label.casefold(), (label, {}))
            if columns.setdefault(measure, column) != column:
                cause = f"the {measure} of the {axis} {quoted(label)} is repeated"
                raise table.options.error(cause, table.header_place)
    groups = []
    for label, columns in labelled.values():
        # A locus called mut1 is not the count of locus 1.
        if axis == "locus" and set(columns) == {"count"}:
            continue
        if chosen := _choose(columns, found, table):
            groups.append(Group(label, chosen))
        elif axis == "sample" and _is_sample(label, table):
            lacks = "count" if "depth" in columns or "ref_count" in columns else "depth"
            cause = f"the sample {quoted(label)} has no column for its {lacks}"
            raise table.options.error(cause, table.header_place)
    # One depth for all must not stand in for a column that was lost.
    if len(without := [group for group in groups if len(group.columns) == 1]) < len(groups):
        for group in without[:1]:
            cause = f"the {axis} {quoted(group.label)} has no column for its depth"
            raise table.options.error(cause, table.header_place)
    return groups


def _single(table: Table, free: list[int], axis: str) -> list[Group]:
    """Groups of one column each, with count/depth in its cells or with frequencies."""
    kinds = {column: table.kind(column) for column in free if table.header[column]}
    ratios = "ratio" in kinds.values()
    if axis == "replicate" and sum(kind == "ratio" for kind in kinds.values()) < 2:
        return []
    groups = []
    for column, kind in kinds.items():
        label = table.header[column]
        if axis == "sample" and _is_sample(label, table):
            groups.append(Group(label, {"ratio" if ratios else "frequency": column}))
        elif kind == "ratio":
            groups.append(Group(label, {"ratio": column}))
        elif kind == "number" and axis == "locus" and not ratios:
            groups.append(Group(label, {"frequency": column}))
    return groups


def _name_loci_by_first_column(table: Table, layout: Layout) -> None:
    first = table.filled_columns()[0]
    if first not in layout.columns() and (not table.header[first] or table.kind(first) == "text"):
        layout.roles["locus"] = first


def _lacking(
    table: Table, measures: Collection[str], timed: bool, format: str | None
) -> InputError:
    among = f"among {listed([name for name in table.header if name])}"
    if not timed and (measures or format in ("long", "fits")):
        cause = (
            f"no column gives the generation {among}; name it with --column generation=NAME, or "
            "for days or passages give --column sample=NAME and their generations with --samples"
        )
    elif format == "wide" or not (timed or measures):
        cause = (
            f"found no counts {among}. A long table has the columns locus, generation, count and "
            "depth; a wide one has pairs such as count_10 and depth_10, or samples that --samples "
            "lists"
        )
    else:
        role = "frequency" if format == "fits" else "depth" if "count" in measures else "count"
        hint = ", or give every sample's with --depth" * (role == "depth")
        cause = f"no column gives the {role} {among}; name it with --column {role}=NAME{hint}"
    return table.options.error(cause, table.header_place)
