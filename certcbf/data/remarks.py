"""What brackets after a header may hold without changing what the column means.

`angle (rad)`, `angle [cts]` and `angle (filtered)` are the angle, but `angle (k-1)` and
`angle (target)` are something else. No list holds every unit, so it is the others that are known.
"""

import re

from certcbf.data.units import NOW, folded, is_other_step, is_unit, split_brackets, unit_of

# What is asked of an input is that input; what is asked of a state is not that state.
_ASKED = r"""cmd|command(ed)?|set|setpoint|sp|ref|reference|target|goal|des|desired|demand(ed)?
    |request(ed)?|soll(wert)?|consigne"""
_LATER = r"[ktnij]\s*\+\s*1|next|new|after"
_OTHER = re.compile(
    r"""(?<![^\W\d_])(
    prev(ious)?|prior|last|old|past|before|earlier|ago|lag(ged)?|delay(ed)?|shift(ed)?|lead|next
    |new|after|later|ahead|future|init(ial)?|final|vorher\w*|pr[eé]c[eé]dente?|anterior
    |neg(ated|ative)?|minus|inv|inver(t|ted|se)|reversed?|flipped|opposite
    |err(or)?|residual|delta|δ|diff(erence)?|change|increment|rate|derivative|dot|d/dt
    |integra(l|ted)|cumulative|sum|log|ln|sin|cos|sqrt
    |pred(icted|iction)?|forecast|model(l?ed)?|fit(ted)?|nominal|planned|expected
    )(?![^\W\d_])
    |[zq]\s*(\^|\*\*)?[({]?[-+]\d|(?<!\w)[*x\u00d7]\s*\(?-|^-(?![\d.]+\s*(-|\.\.|…|to|/|~))""",
    re.VERBOSE,
)
# An index, a shift, or a figure that was worked out from the variable.
_OTHER_ALONE = re.compile(r"\+?\d+|\^\d|squared?|sq|max(imum)?|minimum|std|stdev|variance")
_NO_UNIT = re.compile(rf"{_ASKED}|{_LATER}|measured|filtered|actual|current|now", re.VERBOSE)


def without_remark(header: str, *, is_input: bool = False, is_next: bool = False) -> str:
    """`angle` for `angle (rad)`, `angle (filtered)` or `angle(k)`."""
    name, inner = split_brackets(header)
    if inner is None or inner in NOW:
        return name
    text = folded(inner)
    if is_next and re.fullmatch(_LATER, text):
        return name
    if _OTHER_ALONE.fullmatch(text):
        return header
    asked = not is_input and re.search(rf"(?<![^\W\d_])({_ASKED})(?![^\W\d_])", text, re.VERBOSE)
    other = asked or _OTHER.search(text) or is_other_step(inner)
    return header if other and not is_unit(inner) else name


def possible_unit(header: str) -> str:
    """What the brackets hold, unless it is known to be no unit."""
    inner = split_brackets(header)[1] or ""
    return unit_of(header) or ("" if inner in NOW or _NO_UNIT.fullmatch(folded(inner)) else inner)
