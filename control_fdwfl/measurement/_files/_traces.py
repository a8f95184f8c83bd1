"""Pairing the columns of a table into traces, from their labels alone."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from ._labels import Label

_INPUT = re.compile(r"(?i)(?<![a-z])(v?ref(erence)?|v?in(put)?|source|drive|stimulus|gen\w*)\b")
_OUTPUT = re.compile(r"(?i)(?<![a-z])(v?out(put)?|response)\b")


@dataclass(frozen=True)
class Recipe:
    """The columns that make one trace."""

    name: str
    frequencies: tuple[int, ...]  # for each part
    parts: tuple[int, ...]  # magnitude and phase, real and imaginary, or one complex column
    references: tuple[int, ...] = ()  # magnitudes that have no phase


def is_level(label: Label) -> bool:
    """Tell whether a magnitude is that of a signal, as dBm and volts are, and so no gain."""
    return label.role == "magnitude" and label.unit not in ("", "dB", "linear", "%")


def is_input(label: Label) -> bool:
    """Tell whether a column is named as the excitation."""
    named = _INPUT.search(label.name) or re.match(r"(?i)[uv][ _]in[ _(\[]", label.text)
    return bool(named) and not is_output(label)


def may_be_reference(label: Label) -> bool:
    """Tell whether a level is named as the excitation, or at least as a measured channel."""
    channel = re.search(r"(?i)mag|amp|level|\bch|trace|\d", label.text)
    return is_input(label) or (bool(channel) and not is_output(label))


def is_output(label: Label) -> bool:
    """Tell whether a column is named as the response."""
    return bool(_OUTPUT.search(label.name))


def _frequency_columns(labels: Sequence[Label]) -> list[int]:
    """Return the frequency column that serves each column: the last one before it."""
    every = [index for index, label in enumerate(labels) if label.role == "frequency"]
    # "Speed (rpm)" is a frequency by its unit alone, and gives way to one that is called so.
    called = [i for i in every if re.match(r"(?i).*fre|\W*(f|w|omega|ω)\b", labels[i].text)]
    runs: list[list[int]] = [[]]
    for index, label in enumerate(labels):
        if index in (called or every):
            runs[-1].append(index)
        elif label.role not in ("", "frequency") and runs[-1]:
            runs.append([])
    # Of neighbours, "Frequency" is meant rather than "Sample frequency".
    best = [
        min(run, key=lambda i: (bool(labels[i].name), not labels[i].unit)) for run in runs if run
    ]
    if not best:
        return []
    return [max((f for f in best if f <= i), default=best[0]) for i in range(len(labels))]


def _best(columns: Sequence[int], labels: Sequence[Label]) -> list[int]:
    """Keep those that tell most: a gain before a level, and a known unit before none."""

    def rank(index: int) -> tuple[bool, ...]:
        label = labels[index]
        named_gain = "gain" in label.text.lower() and not is_level(label)
        gain = named_gain or (bool(label.unit) and not is_level(label))
        return not is_input(label), gain, bool(label.unit), is_level(label) and is_output(label)

    top = max(map(rank, columns), default=None)
    return [index for index in columns if rank(index) == top]


def find_recipes(labels: Sequence[Label]) -> list[Recipe]:
    """Return every way to make a trace, in the order of the columns."""
    frequency = _frequency_columns(labels)
    if not frequency:
        return []
    groups: dict[tuple[str, int, int], dict[str, list[int]]] = {}
    seen: Counter[tuple[str, int, str, str]] = Counter()
    for index, label in enumerate(labels):
        if label.role not in ("", "frequency"):
            # A label that comes again starts another trace.
            kind = (label.name.lower(), frequency[index], label.role, label.unit)
            group = groups.setdefault((*kind[:2], seen[kind]), defaultdict(list))
            group[label.role].append(index)
            seen[kind] += 1

    pairs: list[tuple[int, ...]] = []
    spare: dict[str, list[int]] = defaultdict(list)
    for group in groups.values():
        cartesian = list(product(group["real"], group["imaginary"]))
        cartesian_or_complex = [*cartesian, *product(group["complex"])]
        polar = list(product(_best(group["magnitude"], labels), _best(group["phase"], labels)))
        if cartesian_or_complex:  # these need no unit
            polar = [pair for pair in polar if all(labels[index].unit for index in pair)]
        pairs += polar + cartesian_or_complex
        if not polar and not cartesian_or_complex:
            for role, columns in group.items():
                spare[role] += columns
        elif polar:
            used = {pair[0] for pair in polar}
            spare["magnitude"] += [
                i for i in group["magnitude"] if i not in used and is_level(labels[i])
            ]

    # Halves of one trace may go by different names: "Trace 1 Gain" and "Trace 2 Phase".
    for first, second in (("magnitude", "phase"), ("real", "imaginary")):
        if len({labels[index].name for index in spare[second]}) == 1:
            pairs += product(_best(spare[first], labels), _best(spare[second], labels))

    recipes = []
    for pair in sorted(pairs, key=min):
        references = tuple(i for i in spare["magnitude"] if i != pair[0])
        if labels[pair[0]].role != "magnitude":
            references = ()
        frequencies = tuple(frequency[index] for index in pair)
        recipes.append(Recipe(labels[pair[0]].name, frequencies, pair, references))
    return recipes
