"""What a column's label says: the quantity, its unit and sign, and the trace it belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from .._units import (
    ANGLE,
    BARS,
    CHOICES,
    DECIBEL,
    FILLER,
    HERTZ,
    LINEAR,
    OHM,
    PREFIXES,
    QUOTIENT,
    plain,
    unit_of,
    words,
)

# The first that a label mentions is its role.
_ROLES = {
    "real": words(r"re|real(?:teil)?"),
    "imaginary": words(r"im|imag(?:inary|inarteil)?"),
    "phase": words(r"phases?|fase|pha|phs|phz"),
    "magnitude": words(r"magn?(?:itude?)?|ampl?(?:itude?)?|gain|abs|modul(?:us|e)|betrag|level"),
    "angle": words(r"ang(?:le)?|arg(?:ument)?|phi|ph|theta|φ|θ"),
    "frequency": words(r"fre[qck][^\W\d_]*|frq|omega|ω|^[fw]"),
}
_COHERENCE = words(r"coh(?:erenc[ey])?|koharenz|(?:gamma|\u03b3)(?:\^?2|[ _]?sq\w*)")
# Columns about a response, and those whose sign is a matter of convention.
_OTHER = words(
    r"std(?:ev|dev)?|sd|dev(?:iation)?|sigma|var(?:iance)?|err(?:or)?|unc(?:ertainty)?"
    r"|delay|margin|noise|thd|snr|limit|offset|bandwidth|rbw|attenuation|loss|lag"
    r"|sinad|sfdr|distortion|temp(?:erature)?|deg [cf]|bias|supply"
    r"|[rx][ps](?=\W+[kmu]? ?ohm)|esr|(?:resistance|reactance)(?=\W+[kmu]? ?ohm)"
)
# Not the primes of a permittivity or a capacitance, whose convention is C' - jC''.
_PRIMED = r"(?i)(?<![^\W\d_])([ZY][a-z]{0,2}\d?|[HG]|impedance|admittance) ?"
_NODE = r"\((?![mu]?v\))([^()]+)\)"  # and no unit
# Trade spellings, and the same in words.
_SPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?i)(?<=db) re\b[^)\]]*", ""),  # "dB re 1 V" is no real part
        (r"(?i)(?<![a-z])neg(?=im|z|ph)", "neg "),
        (_PRIMED + r"""(?:''|")(?: ?\(b\))?""", r"imag \1 "),
        (_PRIMED + r"'(?!s)(?: ?\(a\))?", r"real \1 "),
        (r"(?<![A-Za-z])([ZYzy])(?i:img)", r"\1imag"),
        (r"(?<![A-Za-z])([ZYzy])(?i:mod)(?![a-z])", r"\1mag"),
        (r"(?<![A-Za-z])([ZYHGzy])((?i:real|imag|re|im|mag|abs|phase|phz))(?![a-z])", r"\2 \1 "),
        (r"(?<![A-Za-z])((?i:real|imag|re|im|mag|abs|phase))([ZYHGzy])(?![A-Za-z])", r"\1 \2"),
        # SPICE's vdb(out), vm(out), vp(out), vr(out) and vi(out), and PSpice's P(V(out)).
        (rf"(?i)^vdb{_NODE}$", r"dB v(\1)"),
        (rf"(?i)^vm{_NODE}$", r"abs v(\1)"),
        (rf"(?i)^vp{_NODE}$", r"phase v(\1)"),
        (rf"(?i)^vr{_NODE}$", r"real v(\1)"),
        (rf"(?i)^vi{_NODE}$", r"imag v(\1)"),
        (r"(?i)^(?:p|cph)(\([vi]\(.*\))$", r"phase\1"),
    )
]
_MINUS = r"(?<![\w+/)\]-])-(?:1 ?\* ?)?\(?"
_NEGATIVE = r"(?<![a-z])(?:neg(?:ative|ated)?|minus)(?![a-z])"
_QUANTITY = r"(?:im|imag\w*|re|real|ph|phase|ang|angle|arg|theta|phi|φ|θ|[ZY]|deg|rad)(?![a-z])"
# Where a sign may stand. If the other part of the trace has one too, it is mostly part of the name.
_SIGN = re.compile(
    rf"(?i)^=?{_MINUS} ?(?=[^\W\d_]|\|)"  # -Phase
    rf"|{_MINUS}(?={_QUANTITY})"  # Data: -Z'', Im(-Z), Phase (-deg)
    rf"|{_NEGATIVE}|[*x\u00d7] ?\(?-1(?![\d.])"  # neg. Phase, z_imag_neg, Imag * -1
)
_SIGN_OF_THE_PART = re.compile(r"(?i)=?- ?(re|real|im|imag\w*|phase|gain|mag\w*)(?![a-z])")
_PARTNERS = {"real": "imaginary", "imaginary": "real", "magnitude": "phase", "phase": "magnitude"}
_PART_PREFIX = re.compile(r"(?<![^\W\d_])([kKmMu]) ?(?:[oO]hms?|V)(?![^\W\d_])")
_TRAILING_UNIT = re.compile(r"(?i)(?:[(\[] *(?:[xus1%-]|[mu]?v(rms|pp|pk)?) *[)\]]|/ *S) *$")
# One channel over another, as in "B / A" or "Vout/Vin". Neither "I/O" nor "A/D" is that.
_RATIO = re.compile(r"(?i)(?!\b(i/o|a/d|d/a|w/))\b\w+\)? ?[/÷] ?\w")


@dataclass(frozen=True)
class Label:
    """A label taken apart. `role` and `unit` are empty where the text does not tell.

    The roles are frequency, magnitude, phase, real, imaginary and complex.
    """

    text: str
    role: str = ""
    unit: str = ""
    name: str = ""
    negated: bool = False
    prefix: float = 1.0  # of the unit of a real or imaginary part: 1000 for kOhm
    is_coherence: bool = False


def is_level(label: Label) -> bool:
    """Tell whether a magnitude is that of a signal, as dBm and volts are, and so no gain."""
    return label.role == "magnitude" and label.unit not in ("", "dB", "linear", "%")


def with_shared_signs_as_names(labels: Sequence[Label]) -> list[Label]:
    """Take a sign that both parts of a trace have for its name, as in "-Z Real" and "-Z Imag"."""
    signed = {(label.name, label.role) for label in labels if _SIGN.search(_in_words(label.text))}
    result = []
    for label in labels:
        text = _in_words(label.text)
        parts = {(label.name, role) for role in (label.role, _PARTNERS.get(label.role))}
        if parts <= signed and not _SIGN_OF_THE_PART.match(text):
            label = replace(label, negated=False, name=_name(text))
        result.append(label)
    return result


def _in_words(label: str) -> str:
    text = re.sub("[\u2010-\u2015]", "-", plain(label))
    for pattern, replacement in _SPELLINGS:
        text = pattern.sub(replacement, text)
    return text


@lru_cache(maxsize=1024)
def parse_label(label: str) -> Label:
    """Take a column's label apart."""
    text = _in_words(label)
    if _COHERENCE.search(text):
        usable = not DECIBEL.search(text)
        unit = "%" if "%" in text else ""
        return Label(label, unit=unit, name=_name(_COHERENCE.sub(" ", text)), is_coherence=usable)
    role = _role(text)
    unit = unit_of(role, text) if role in CHOICES else ""
    if unit.startswith("dB") and _is_ratio(text):
        unit = "dB"  # some analysers label the ratio of two levels with their unit
    unsigned, signs = _SIGN.subn(" ", text)
    has_sign = role in ("real", "imaginary", "phase") or (
        unit == "dB" and bool(_SIGN_OF_THE_PART.match(text))
    )
    prefix = _PART_PREFIX.search(text) if role in ("real", "imaginary") else None
    return Label(
        label,
        role=role,
        unit=unit,
        name=_name(unsigned),
        negated=has_sign and signs % 2 == 1,
        prefix=PREFIXES[prefix[1]] if prefix else 1.0,
    )


def _role(text: str) -> str:
    said = [role for role, pattern in _ROLES.items() if pattern.search(text)]
    if _OTHER.search(text):
        return ""
    if DECIBEL.search(text):
        return "magnitude"
    if "phase" in said and ANGLE.search(text):
        return "phase"  # as in "Phase re input (deg)"
    if said and said != ["frequency"]:
        return "phase" if said[0] == "angle" else said[0]
    if HERTZ.search(text):
        return "frequency"
    if ANGLE.search(text):
        return "phase"
    if said:
        return "frequency"
    if BARS.search(text) or LINEAR.search(text) or unit_of("magnitude", text):
        return "magnitude"
    return ""


def _is_ratio(text: str) -> bool:
    bare = re.sub(r"(?i)/? ?(?<![a-z])db\w*( ?/[^)\]]*)?", " ", text)  # as in "A/dBm" and "dBm/Hz"
    return _RATIO.search(_ROLES["magnitude"].sub(" ", bare)) is not None


def _name(text: str) -> str:
    """Return what is left of a label without its quantity and unit."""
    name = re.sub(r"(?i)(?<=\S )in [\w/%]+ *$", " ", QUOTIENT.sub(" ", text))
    for pattern in (HERTZ, DECIBEL, ANGLE, OHM, LINEAR, *_ROLES.values()):
        name = pattern.sub(" ", name)
    name = _TRAILING_UNIT.sub("", name)
    return " ".join(re.findall(r"[^\W_]+", FILLER.sub(" ", name)))
