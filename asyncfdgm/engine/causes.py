"""The likely cause of a run that went astray, from its faults and from what its method declares."""

from collections.abc import Iterator

from asyncfdgm.base.precision import FORMATS
from asyncfdgm.engine.experiment import Experiment
from asyncfdgm.engine.record import RunRecord
from asyncfdgm.methods.primal import defence_of
from asyncfdgm.network.connectivity import Window


def of_wrong_values(experiment: Experiment) -> str | None:
    """They keep nearly every method from the optimum, so they are the first suspect."""
    guarded, bits = experiment.method.catches_liars, experiment.faults.bits
    defence = defence_of(experiment.method)
    match experiment.faults.wrong_values:
        case ["lies", *_] if guarded:
            return (
                "The likely cause is a lie that passes for honest data or for its link's noise. "
                "method.cap limits how hard a neighbour can pull."
            )
        case _ if defence:
            return f'The likely cause is aggregate = "{defence[0]}", which only gets near.'
        case ["lies" | "corruption" as cause, *_] if not guarded:
            return f"The likely cause is the {cause}, which admm-guarded can survive."
        case causes if "noise" in causes:
            return "The likely cause is the noise, which no method removes whole."
        case [*_, "rounding"] if bits:
            digits, _, largest = FORMATS[bits]
            return (
                f"The likely cause is rounding to {bits} bits. That keeps {digits} significant "
                f"bits of numbers up to {largest:.3g}."
            )
    return None


def of_faults(result: RunRecord, experiment: Experiment, *, biased: bool) -> Iterator[str]:
    """What the method may not survive, the likeliest first. `biased` nodes agree, but wrongly."""
    method, pacing, name = experiment.method, experiment.protocol.pacing, experiment.method.name
    incomplete = result.connectivity.incomplete
    if method.keeps_ledger and incomplete and not experiment.protocol.ledger:
        yield "The likely cause is ledger = false, with which a lost Commit is never made good."
    if method.needs_static_links and experiment.links_change and not biased:
        yield f"The likely cause is that the links change, and {name} needs static ones."
    if method.survives_faults or not biased:
        return
    declared = method.fragile or method.needs_lockstep
    harm = f"which biases {name}" if declared else f"which {name} may not survive"
    robust = "push-adaptive and push-pull" if method.one_way else "The dual methods and admm"
    others = f" {robust} survive that." * declared
    if pacing.runs_free:
        yield f"The likely cause is running free at unequal speeds, {harm}.{others}"
    if incomplete:
        remedy = f" Raise protocol.{pacing.resends_key}." * (not experiment.schedule.directed)
        yield (
            f"The likely cause is that {incomplete:,} exchanges did not complete. A message may "
            f"then be lost in one direction, {harm}.{remedy}{others}"
        )
    for change in result.node_events:
        if change.event in ("leave", "restart") and (method.fragile or not declared):
            yield (
                f"The likely cause is the {change.event} of node {change.node!r} in round "
                f"{change.round}. Its state was lost, {harm}.{others}"
            )


def of_silent_links(
    result: RunRecord, experiment: Experiment, completed: Window, before: int
) -> Iterator[str]:
    """A method that averages holds nothing for a link, but any other may."""
    method = experiment.method
    if method.fragile or method.needs_lockstep:
        return
    hope = " It lets go of such a link in the end, so run more rounds." * method.survives_faults
    for u, v in experiment.schedule.links:
        last = completed.last_up.get((u, v), -1)
        if last < before and u in result.nodes and v in result.nodes:
            yield (
                f"The likely cause is link {u}-{v}, which has carried nothing from round "
                f"{last + 1} on. What {method.name} holds for it may still pull.{hope}"
            )


def of_deadline(experiment: Experiment) -> str:
    """A sentence, led by a space, if exchanges have too little time to complete."""
    faults, protocol = experiment.faults, experiment.protocol
    if protocol.pacing.runs_free:
        return (
            " An exchange must fit in the time that its link is up, and a step in the run, so a "
            f"tick of {protocol.tick:g} s may be too short."
        )
    if protocol.pacing.waits:
        return ""
    start = f" The deadline of {protocol.deadline:g} s"
    hop = faults.round_trip(compute=False) / 2
    needed = faults.round_trip() + (experiment.method.hops_per_round() - 2) * hop
    if needed < protocol.deadline:
        narrow = faults.bandwidth or any(each.bandwidth for each in faults.links)
        return f"{start} may be too short for the bandwidth." * bool(narrow)
    causes = "delays and compute times" if faults.step_times[1:] or faults.compute else "delays"
    return f"{start} is too short for the {causes}, with which a round can take {needed:.2g} s."
