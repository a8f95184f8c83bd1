"""The library's messages name keywords, which on the command line are flags."""

import re

READER_FLAGS = {
    "trace": "name or number of the trace to read",
    "columns": "what the columns hold, such as 'frequency Hz,magnitude dB,phase deg'",
    "frequency_unit": "such as Hz, kHz or rad/s",
    "magnitude_unit": "dB or linear",
    "phase_unit": "deg or rad",
    "decimal": "the decimal mark",
}
_CONJUGATE = re.compile(r"use(\s+)control\.frd\(F\.frdata\.conj\(\),[^)]*\)")
_KEYWORD = re.compile(rf"(?<![\w-])({'|'.join(READER_FLAGS)})=")


def with_flags(message: object) -> str:
    """Return a message with each keyword spelled as its flag."""
    text = re.sub(r"(?<=True|alse)\s+to\s+FreqBehavior\.from_frd", "", str(message))
    text = re.sub(r"stable=True(\s+or\s+)False", r"stable=True\1stable=False", text)
    text = text.replace("stable=True", "--stable").replace("stable=False", "--no-stable")
    text = _CONJUGATE.sub(r"write\1-phase or -imaginary in columns=", text)
    return _KEYWORD.sub(lambda found: f"--{found[1].replace('_', '-')}=", text)
