"""The assumptions of the rules on a mesh, in words."""

from itertools import chain
from operator import sub

from certcbf_checker.certificate import Bound, Certificate, ReachFields
from certcbf_checker.wording import Voice


def assumptions(certificate: Certificate, full: Voice, brief: Voice) -> dict[str, str]:
    rule, count = certificate.rule, len(certificate.transitions)
    if isinstance(rule, ReachFields):
        bounds, count = rule.bounds, count + len(rule.samples)
    else:
        bounds = [rule.bound]
    agrees = f"The plant agrees with the {count} listed transitions {{}}."
    lines = {
        agrees.format(full.within(certificate.noise)): agrees.format(
            brief.within(certificate.noise)
        )
    }
    kinds: dict[str, list[Bound]] = {}
    for bound in bounds:
        kinds.setdefault(bound.kind, []).append(bound)
    summaries = {kind: _summary(alike, brief) for kind, alike in kinds.items()}
    return lines | {_bound(bound, full): summaries[bound.kind] for bound in bounds}


def _bound(bound: Bound, voice: Voice) -> str:
    show = voice.show
    if bound.kind == "lipschitz":
        fact = f" has the Lipschitz constant {show(bound.lipschitz)} in the 2-norm"
    elif bound.kind == "jacobian":
        fact = f"'s Jacobian is between {show(bound.lower)} and {show(bound.upper)}"
    else:
        fact = f" is twice differentiable, with second derivatives at most {show(bound.hessian)}"
        fact += " in size,"
    joint = f"in the state and input together, for inputs in {voice.input_set()}"
    scope = f", {joint if bound.joint else 'at each listed input'}" if voice.inputs else ""
    return f"The plant{fact} on {voice.box(bound.region, voice.states)}{scope}."


def _summary(bounds: list[Bound], voice: Voice) -> str:
    """Of bounds of one kind. It points to the list, as the worst figure alone says less."""
    kind, joint = bounds[0].kind, voice.inputs and any(bound.joint for bound in bounds)
    scope = (", in state and input" if joint else "") + _where(bounds)
    if kind == "lipschitz":
        worst = voice.show(max(bound.lipschitz for bound in bounds))
        less = ", or less as listed" if len(bounds) > 1 else ""
        return f"The plant has the Lipschitz constant {worst}{less}{scope}."
    if kind == "jacobian":
        fact = "has its Jacobian in the listed ranges"
        widths = (tuple(max(map(sub, *ends)) for ends in zip(b.upper, b.lower)) for b in bounds)
        worst = f"a width of {voice.worst(widths)}"
    else:
        fact = "has second derivatives within the listed bounds"
        worst = voice.worst(tuple(max(chain(*matrix)) for matrix in b.hessian) for b in bounds)
    return f"The plant {fact}{scope}: up to {worst}."


def _where(bounds: list[Bound]) -> str:
    count = len({bound.region for bound in bounds})
    return f", on {count} regions" if count > 1 else ""
