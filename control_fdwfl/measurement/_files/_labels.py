"""What a column's label says: the quantity, its unit, and the trace it belongs to."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from ...exceptions import InputError

# The factors to rad/s and to radians.
_TURN = 2 * math.pi
FREQUENCY_UNITS = {
    "Hz": _TURN,
    "mHz": _TURN * 1e-3,
    "kHz": _TURN * 1e3,
    "MHz": _TURN * 1e6,
    "GHz": _TURN * 1e9,
    "rad/s": 1.0,
    "rpm": _TURN / 60,
}
LOG_HZ = "log10(Hz)"
PHASE_UNITS = {"deg": math.pi / 180, "rad": 1.0}
CHOICES = {
    "frequency": [*FREQUENCY_UNITS, LOG_HZ],
    "magnitude": ["dB", "linear"],
    "phase": [*PHASE_UNITS],
}


def _words(pattern: str) -> re.Pattern[str]:
    """Match whole words, where digits and underscores end a word too."""
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", re.IGNORECASE)


_HERTZ = _words(r"[kmg]?hz|(?:kilo)?hertz|rpm|rad(?:ians?)?(?: ?/ ?|[ _]per[ _]|[ _]|p)s(?:ec\w*)?")
_DECIBEL = _words(r"db(?:m|u|fs|[mu]?v(?:rms|pp|pk)?)?|decibels?")
_VOLT = _words(r"[mu]?v(?:[ _]?(?:rms|pp|pk))?(?!\()|volts?|v(?=in|out|ref)\w+")
_LINEAR = _words(r"lin(?:ear)?|abs(?:olute)?|ratio|modulus|ohms?|v[/_]v")
_ANGLE = _words(r"deg(?:rees?|s)?|rad(?:ians?|s)?")
_ROLES = {
    "real": _words(r"re|real(?:teil)?"),
    "imaginary": _words(r"im|imag(?:inary|inarteil)?"),
    "phase": _words(r"phases?|fase|pha|phs"),
    "magnitude": _words(r"magn?(?:itude?)?|ampl?(?:itude?)?|gain|abs|modul(?:us|e)|betrag|level"),
    "angle": _words(r"ang(?:le)?|arg(?:ument)?|phi|ph|theta|φ|θ"),
    "frequency": _words(r"fre[qck][^\W\d_]*|frq|omega|ω|^[fw]"),
}
# Columns about a response, and those whose sign is a matter of convention.
_OTHER = _words(
    r"std(?:ev|dev)?|sd|dev(?:iation)?|sigma|var(?:iance)?|err(?:or)?|unc(?:ertainty)?|coherence"
    r"|delay|margin|noise|thd|snr|limit|offset|bandwidth|rbw|attenuation|loss|lag"
    r"|sinad|sfdr|distortion|temp(?:erature)?|deg [cf]|bias|supply"
)
_FILLER = _words(r"in(?= *$)|part|of|value|(?:un)?wrapped|shift|log(?:10)?|angular")
_GLUED = re.compile(
    r"(?i)(freq(?:uency)?|mag(?:nitude)?|amp(?:litude)?|gain|phase|lin|log)"
    r"(?=(?:[kmg]?hz|db[mv]?|deg|rad|lin|mag)(?![a-z]))"
)
# Units such as m/N and (m/s^2)/V, as opposed to names such as Ch2/Ch1.
_SI = r"(?:[kmun]?(?:m|s|n|v|a|g|pa|nm|rad|hz)|deg|rpm|lbf?|eu|counts?)(?:\^?\d)?"
_QUOTIENT = re.compile(
    rf"(?i)(?:[(\[]|\bin )[ (]*(?:{_SI}|1)(?:[ )]*/[ (]*{_SI}(?:[*· ]{_SI})?)+ *(?:[)\]]|$)"
)
_BRACKET = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")


@dataclass(frozen=True)
class Label:
    """A label taken apart. `role` and `unit` are empty where the text does not tell."""

    text: str
    role: str = ""
    unit: str = ""
    name: str = ""


def is_unit(text: str) -> bool:
    """Tell whether `text` is a unit and nothing else."""
    text = _plain(text).strip(" ()[]{}<>")
    return any(unit.fullmatch(text) for unit in (_HERTZ, _DECIBEL, _ANGLE, _LINEAR))


def _plain(text: str) -> str:
    # UTF-8 that was once taken for Windows-1252 leaves "Â" before the degree sign.
    text = re.sub(r"Â?[°º˚]", " deg ", text).replace("Ω", " ohm ").replace("\u2126", " ohm ")
    text = unicodedata.normalize("NFKD", text).replace("μ", "u")
    text = re.sub(r"(?i)\brad[ .*·]*s\^?[-−]1", "rad/s", text)
    text = re.sub(r"(?i)(?<![^\W_])([kmg]|kilo)[ _-](?=hz|hertz)", r"\1", text)
    return _GLUED.sub(r"\1 ", "".join(c for c in text if not unicodedata.combining(c))).strip()


def unit_of(role: str, text: str) -> str:
    """Return the unit that `text` states for a quantity, or "" if it leaves any doubt."""
    text = _plain(text)
    lower = text.lower()
    brackets = [part.strip() for part in _BRACKET.findall(lower)]
    # Anything in the unit's bracket that could scale it, as in "(x100 Hz)", makes it unknown.
    base = {"frequency": _HERTZ, "phase": _ANGLE}.get(role)
    for part in brackets:
        if base and base.search(part) and re.search(r"\w", _FILLER.sub("", base.sub("", part))):
            return ""
    if role in ("frequency", "phase") and _words("milli|micro|mega|giga").search(text):
        return ""
    if role == "frequency":
        found = _HERTZ.search(text)
        if not found:
            return "rad/s" if re.fullmatch(r"omega|ω|angular[ _]freq\w*", lower) else ""
        word = found[0].lower().replace("kilo", "k").replace("hertz", "hz")
        if re.search(r"log(10)? ?[(\[]", lower):
            return LOG_HZ if word == "hz" else ""
        if re.search(r"(?<![a-z])(log|ln)|10\^|1e\d|1000|/ ?2 ?(pi|π)", lower):
            return ""
        if word == "mhz":  # only the case tells milli from mega
            return found[0] if found[0] in FREQUENCY_UNITS else ""
        return next((unit for unit in FREQUENCY_UNITS if unit.lower() == word), "rad/s")
    if role == "phase":
        units = {word.lower()[:3] for word in _ANGLE.findall(text)}
        return units.pop() if len(units) == 1 and not _words("pi|π").search(text) else ""
    if found := _DECIBEL.search(text):
        return "dB" + ("" if found[0][1] in "eE" else found[0][2:].lower().replace("v", "V"))
    if re.search(r"20 ?[*·]? ?log", lower):
        return "dB"
    if re.search(r"(?<![a-z])(log|ln|power|squared)|\^ ?2|\|2", _QUOTIENT.sub("", lower)):
        return ""
    if "%" in brackets or lower.endswith("%"):
        return "%"
    if _QUOTIENT.search(text) or {"x", "u", "-", "1"} & set(brackets):
        return "linear"
    if not re.search(r"v[/_]v", lower):
        for word in reversed(_VOLT.findall(lower)):
            if word not in ("vin", "vout", "vref"):
                return re.sub(r"[ _]|olts?", "", word).replace("v", "V")
    return "linear" if _LINEAR.search(text) or re.search(r"\|.+\|", text) else ""


@lru_cache(maxsize=1024)
def parse_label(label: str) -> Label:
    """Take a column's label apart."""
    text = re.sub(r"(?i)(?<=db) re\b[^)\]]*", "", _plain(label))  # "dB re 1 V" is no real part
    said = [role for role, pattern in _ROLES.items() if pattern.search(text)]
    if _OTHER.search(text):
        role = ""
    elif _DECIBEL.search(text):
        role = "magnitude"
    elif said and said != ["frequency"]:
        role = "phase" if said[0] == "angle" else said[0]
    elif _HERTZ.search(text):
        role = "frequency"
    elif _ANGLE.search(text):
        role = "phase"
    elif said:
        role = "frequency"
    elif re.search(r"\|.+\|", text) or _LINEAR.search(text) or unit_of("magnitude", text):
        role = "magnitude"
    else:
        role = ""
    unit = unit_of(role, text) if role in CHOICES else ""
    name = re.sub(r"(?i)(?<=\S )in [\w/%]+ *$", " ", _QUOTIENT.sub(" ", text))
    for pattern in (_HERTZ, _DECIBEL, _ANGLE, _LINEAR, *_ROLES.values()):
        name = pattern.sub(" ", name)
    name = re.sub(r"(?i)[(\[] *([xu1%-]|[mu]?v(rms|pp|pk)?) *[)\]] *$", "", name)
    words = re.findall(r"[^\W_]+", _FILLER.sub(" ", name))
    return Label(label, role, unit, " ".join(words))


def as_unit(value: object, role: str) -> str:
    """Check a unit keyword, and return it in its usual spelling; "" stands for None."""
    if value is None:
        return ""
    unit = unit_of(role, value) if isinstance(value, str) else ""
    if unit not in CHOICES[role]:
        raise InputError(
            f"{role}_unit must be one of {', '.join(map(repr, CHOICES[role]))}; got {value!r}"
        )
    return unit


def settle_unit(role: str, stated: str, given: str, where: str) -> str:
    """Return the file's unit, or else the caller's. They may not contradict each other."""
    if not stated and not given:
        raise InputError(
            f"{where} states no clear {role} unit; pass {role}_unit="
            + " or ".join(map(repr, CHOICES[role]))
        )
    family = stated
    if role == "magnitude":
        family = "dB" if stated.startswith("dB") else "linear"
    if stated and given and family != given:
        raise InputError(
            f"{where} is in {stated}, but {role}_unit is {given!r}; leave the keyword out, "
            "or correct the label (in a table, columns= replaces the header)"
        )
    return stated or given
