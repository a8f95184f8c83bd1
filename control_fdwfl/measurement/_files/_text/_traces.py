"""From a text to its traces."""

from collections.abc import Iterator, Sequence
from functools import partial

from ....exceptions import InputError
from .._curve import Trace
from .._keywords import Keywords
from .._lines import Line
from ._advice import no_response
from ._blocks import find_blocks, joined, joined_labels
from ._cells import split
from ._context import labels_of, without_displayed_values
from ._labels import Label
from ._layout import Table, find_tables
from ._reader import Reader
from ._recipes import find_recipes
from ._shape import refuse_cut_off, square, usual_width

_LONGEST_TITLE = 60


def text_traces(text: str, keywords: Keywords) -> list[Trace]:
    """Return the traces of a text. Their numbers are read when asked for."""
    tables = find_tables(text, needs_header=keywords.columns is None)
    if keywords.columns is None:
        labelled = _by_headers(tables, keywords)
    else:
        labelled = _by_columns(tables, split(keywords.columns, ","), keywords)
    if tables[-1].rows[-1].number == text.count("\n") + 1:
        refuse_cut_off(tables[-1].rows)
    traces = [trace for table, labels in labelled for trace in _traces(table, labels, keywords)]
    if not traces:
        table, labels = max(labelled, key=lambda pair: len(pair[0].rows))
        if find_recipes(labels):
            raise InputError("no row holds a measured response; repeat the measurement")
        others = [label for other, own in labelled if other is not table for label in own]
        raise no_response(table, labels, others)
    return traces


def _by_headers(tables: list[Table], keywords: Keywords) -> list[tuple[Table, list[Label]]]:
    for table in tables:
        square(table)
    labels = [labels_of(table, keywords) for table in tables]
    blocks = find_blocks(tables, labels)
    if blocks and (
        not any(map(find_recipes, labels)) or all(block.unnamed_values() for block in blocks)
    ):
        return [(joined(blocks, tables[0]), joined_labels(blocks))]
    return [
        (table, without_displayed_values(own, table.rows))
        for table, own in zip(tables, labels, strict=True)
    ]


def _by_columns(
    tables: list[Table], names: list[str], keywords: Keywords
) -> list[tuple[Table, list[Label]]]:
    """Give the names to each table, or, if they are too many for that, to the blocks together."""
    if len(names) > max(len(row.cells) for table in tables for row in table.rows):
        for table in tables:
            square(table)
        if blocks := find_blocks(tables, [labels_of(table, keywords) for table in tables]):
            tables = [joined(blocks, tables[0])]
    for table in tables:
        usual = usual_width(table.rows)
        if not usual <= len(names) <= max(len(row.cells) for row in table.rows):
            raise InputError(
                f"columns names {len(names)} columns, but the rows from line "
                f"{table.rows[0].number} on have {usual}; name each, with '-' for one to skip"
            )
        square(table, names)
    return [(table, labels_of(table, keywords)) for table in tables]


def _traces(table: Table, labels: list[Label], keywords: Keywords) -> Iterator[Trace]:
    reader = Reader(table, labels, keywords)
    for recipe in find_recipes(labels):
        texts = " and ".join(repr(labels[column].text) for column in recipe.parts)
        sweeps = reader.sweeps(recipe)
        for rows in sweeps:
            yield Trace(
                name=recipe.name,
                where=f"{texts}, lines {rows[0].number} to {rows[-1].number}",
                title=_title(table, rows) if len(sweeps) > 1 else "",
                load=partial(reader.curve, recipe, rows),
            )


def _title(table: Table, rows: Sequence[Line]) -> str:
    above = table.titles.get(rows[0].number)
    return " ".join(above[-1].text.split())[:_LONGEST_TITLE] if above else ""
