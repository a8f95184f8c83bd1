"""Magnitude and phase in blocks below each other, put side by side."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._lines import Line
from ._context import displayed_values
from ._labels import Label, parse_label
from ._layout import Table
from ._sweeps import at_restarts

_TITLE_LINES = 3  # how far above a block its quantity may be named
# As in "MEASURE PARAMETER: IMPEDANCE MAG PHASE (DEG)", above the first of two blocks.
_BOTH_QUANTITIES = re.compile(r"(?i)(impedance|admittance) mag\w* phase \((deg|rad)\)")


@dataclass(frozen=True)
class Block:
    """Rows that go through the frequencies once."""

    labels: list[Label]
    rows: Sequence[Line]
    frequency: int  # the column
    title: Sequence[Line]

    def frequencies(self) -> list[str]:
        """Return the frequencies as they are written."""
        return [row.cells[self.frequency] for row in self.rows]

    def unnamed_values(self) -> list[int]:
        """Return the columns whose quantity only the block's title can tell."""
        others = [column for column in range(len(self.labels)) if column != self.frequency]
        if len(others) == 1 and not self.labels[others[0]].role:
            return others
        return list(displayed_values(self.labels, self.rows))


def find_blocks(tables: Sequence[Table], labels: Sequence[list[Label]]) -> list[Block]:
    """Return the blocks of a file, if there are several and they share their frequencies."""
    blocks = []
    for table, own in zip(tables, labels, strict=True):
        column = next((i for i, label in enumerate(own) if label.role == "frequency"), 0)
        for rows in at_restarts(table.rows, column):
            title = table.titles.get(rows[0].number, [])
            blocks.append(Block(labels=own, rows=rows, frequency=column, title=title))
    if len(blocks) < 2 or any(block.frequencies() != blocks[0].frequencies() for block in blocks):
        return []
    return blocks


def joined(blocks: Sequence[Block], first: Table) -> Table:
    """Return one table with the columns of all blocks."""
    rows = []
    for parts in zip(*(block.rows for block in blocks), strict=True):
        cells = [cell for part in parts for cell in part.cells]
        origins = [part for part in parts for _ in part.cells]
        rows.append(Line(parts[0].number, parts[0].text, cells, origins))
    texts = [label.text for block in blocks for label in block.labels]
    return replace(first, labels=texts, rows=rows, blocks=len(blocks))


def joined_labels(blocks: Sequence[Block]) -> list[Label]:
    """Return the labels of the joined table, with what the titles say about each block."""
    labels: list[Label] = []
    for block, quantity in zip(blocks, _quantities(blocks), strict=True):
        own = list(block.labels)
        if labels:
            own[block.frequency] = Label("-")
        for zeros in displayed_values(block.labels, block.rows).values():
            own[zeros] = Label("-")
        for column in block.unnamed_values():
            is_memory = own[column].name.lower().startswith("memory")  # a second, stored trace
            name = f"{quantity.name} memory".strip() if is_memory else quantity.name
            text = f"{own[column].text} from line {block.rows[0].number}"
            own[column] = replace(quantity, text=text, name=name)
        labels += own
    return labels


def _quantities(blocks: Sequence[Block]) -> list[Label]:
    both = _BOTH_QUANTITIES.search(" ".join(line.text[:200] for line in blocks[0].title))
    if both and len(blocks) == 2:
        symbol = "Z" if both[1].lower() == "impedance" else "Y"
        return [parse_label(f"|{symbol}|"), parse_label(f"Phase {symbol} ({both[2]})")]
    return [_quantity_in(block.title[-_TITLE_LINES:]) for block in blocks]


def _quantity_in(title: Sequence[Line]) -> Label:
    for line in reversed(title):
        said = re.findall(r"(?i)\b(?:mag(?:nitude)?|gain|amplitude|phase)\b", line.text)
        if len(said) == 1 and not re.search(r"[:=]\s*[-+]?\d", line.text):  # else it is a setting
            label = parse_label(line.text.strip(' \t",;#%!*'))
            if label.role in ("magnitude", "phase"):
                return replace(label, name="")
    return Label("")
