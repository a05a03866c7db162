"""Write `reference.md` from the docstrings: `python docs/make_reference.py`.

It also fills in the table of faults in `choosing.md`, from what the methods declare.

A docstring may end with these sections:

    Args:
        name: What it means.
        option=default: One of the keywords behind `**options`.
        one, other, **options: As for `solve`.

    Args of methods:
        name: What it means in every method of this class that takes it.

    Returns:
        What it gives back.

A field or an attribute is described by the string under it.
"""

import ast
import dataclasses
import inspect
import re
import textwrap
from itertools import pairwise
from pathlib import Path

import asyncfdgm as af
from asyncfdgm import testing
from asyncfdgm.costs.constraints import Constraint
from asyncfdgm.methods.base import MethodSettings
from asyncfdgm.methods.registry import REGISTERED, is_built_in
from asyncfdgm.network.faults.channels import Delay
from asyncfdgm.problems.problem import Problem

PAGE = Path(__file__).with_name("reference.md")
PUBLIC = {name: getattr(module, name) for module in (af, testing) for name in module.__all__}
GROUPS = {
    "One run": "solve emulate run_scenario Result load plot write_report event_log",
    "Many runs": "run_study Study compare Comparison stress shrink",
    "Costs and constraints": (
        "Logistic Softmax Squared Huber Quadratic Custom CvxpyCost Ball Box Halfspace paper_costs "
        "optimum"
    ),
    "Shared resources and variables": "Coupled Overlapping",
    "Problems that change": "Changing",
    "Methods": (
        "FdgmAA FdgmQN Fdgm AdaptiveAdmm Admm GuardedAdmm Diging Extra Nids Dgd Subgradient "
        "Proximal AccGt Adom PushAdaptive PushPull PushDiging"
    ),
    "Networks": "topology Schedule read_topology read_trace Protocol",
    "Loss and delay": (
        "Faults LinkFaults LostMessage GilbertElliott Uniform Exponential Lognormal Pareto"
    ),
    "Links and nodes that fail": (
        "Outage read_failures Partition RandomFailures Pause Leave Join Restart Slow"
    ),
    "Wrong values": "Lie CorruptMessage",
    "Your own cost or method": "Cost Method Local Accelerated Dual Terms register tunable",
    "Errors": "InputError RunError SettingsWarning Interrupted",
    "Testing": "Harness drop delay duplicate Event InvariantError",
    "Messages": "Message State Propose Commit Share Request Accept Decline",
}
INTERNAL = {
    "Accelerated": "excess new_node payload_fits terms",
    "Cost": "dense_width exempt_from_checkpoints names_of_entries",
    "Changing": "at check every guess_from",
    "Dual": "conjugate excess move settle_alone slope turn_to",
    "Faults": "check on_link round_trip step_times wrong_values",
    "Method": "payload_fits",
    "Protocol": "idle_keys prepare",
    "Result": "answer level",
    "Schedule": "measured",
    "Study": "groups",
    "Terms": "allowance",
}
"""Members with a docstring that only the package itself uses."""
GIVEN = (
    *(af.Result, af.Study, af.Comparison, af.Schedule, af.Local, af.Dual, af.Terms),
    *(testing.Event, testing.Message, BaseException),
)
"""Users get these, and do not call their constructors."""
FAMILIES = (af.Cost, Problem, Constraint, Delay, MethodSettings)
"""Of a built-in member of these, users need only the constructor."""
INTRODUCTION = """\
Every public name, after `import asyncfdgm as af` and `from asyncfdgm import testing`.
Rounds count from 0, and the times of faults and of the protocol are virtual seconds.
The [glossary](glossary.md) defines the terms, and [Methods](methods.md) the symbols.
`make_reference.py` writes this page from the docstrings."""


def signature(thing):
    """The parameters that a user passes, or None if users do not call it."""
    if isinstance(thing, type) and issubclass(thing, GIVEN):
        return None
    given = inspect.signature(thing).parameters.values()
    # Annotations are left out, since they print differently between versions of Python.
    return inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != "self"])


def plain(code):
    return re.sub(r"<class '.*?(\w+)'>", r"\1", str(code))


def call(name, thing):
    wait = "await " * inspect.iscoroutinefunction(thing)
    return f"`{wait}{name}{plain(signature(thing) or '')}`"


def one_line(text):
    return " ".join(text.split())


def sections(docstring):
    """Split a docstring into its prose and its sections, by title."""
    prose, *rest = re.split(
        r"^(Args|Args of methods|Returns):\n", inspect.cleandoc(docstring), flags=re.MULTILINE
    )
    return prose.strip(), dict(zip(rest[::2], map(textwrap.dedent, rest[1::2]), strict=True))


def arguments(section):
    """Each line of an `Args` section, with those that continue it, as its names and its text."""
    for line in filter(None, re.split(r"\n(?=\S)", section)):
        names, text = one_line(line).split(": ", 1)
        yield names, text


def attributes(cls):
    """Each attribute that has a string under it, in the class's body or in its constructor."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]
    for body in (tree.body, *(n.body for n in tree.body if isinstance(n, ast.FunctionDef))):
        for line, below in pairwise(body):
            target = getattr(line, "target", None) or getattr(line, "targets", [None])[0]
            text = getattr(getattr(below, "value", None), "value", None)
            if target and isinstance(below, ast.Expr) and isinstance(text, str):
                yield getattr(target, "attr", None) or target.id, text


def members(cls):
    """The docstrings of a class's members, inherited ones included. The nearest one counts."""
    found = {}
    for base in cls.__mro__:
        if base.__module__.startswith("asyncfdgm"):
            own = [(n, m.__doc__) for n, m in vars(base).items() if hasattr(m, "__get__")]
            for name, text in (*attributes(base), *own):
                if text and not name.startswith("_"):
                    found.setdefault(name, text)
    return found


def default(name, given):
    if name not in given.parameters:
        return ""
    parameter = given.parameters[name]
    return (
        "required"
        if parameter.default is parameter.empty
        else f"`{plain(repr(parameter.default))}`"
    )


def rows(described, given):
    """The names, the default and the meaning of each of these parameters."""
    for names, text in described:
        names, _, stated = names.partition("=")
        shown = ", ".join(f"`{name}`" for name in names.split(", "))
        yield shown, f"`{stated}`" if stated else default(names, given), text


def table(headings, body):
    lines = [headings, ["---"] * len(headings), *body]
    escaped = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in escaped) if lines[2:] else ""


def returns(parts):
    return f"**Returns:** {one_line(parts['Returns'])}" if "Returns" in parts else ""


def method_item(name, method, docstring):
    prose, parts = sections(docstring)
    lines = [f"- {call(name, method)}: {one_line(prose)}"]
    for names, value, text in rows(arguments(parts.get("Args", "")), signature(method)):
        optional = f" (default {value})" if value.startswith("`") else ""
        lines.append(f"  - {names}{optional}: {text}")
    if "Returns" in parts:
        lines.append(f"  - {returns(parts)}")
    return "\n".join(lines)


def member_blocks(cls, shared):
    """The attributes and the methods that neither its parameters nor a public base account for."""
    if issubclass(cls, FAMILIES) and not inspect.isabstract(cls):
        return
    hidden = set(INTERNAL.get(cls.__name__, "").split())
    if dataclasses.is_dataclass(cls) and (given := signature(cls)):
        hidden.update(given.parameters)
    hidden.update(*(members(base) for base in public_bases(cls)))
    values, methods = [], []
    for name, text in members(cls).items():
        if name not in hidden:
            member = getattr(cls, name, None)
            if inspect.isfunction(member) or inspect.ismethod(member):
                owner = f"{cls.__name__}." if inspect.ismethod(member) else ""  # a class method
                methods.append(method_item(owner + name, member, text))
            else:
                values.append((f"`{name}`", one_line(text)))
    yield table(["attribute", "meaning"], values)
    if methods:
        yield "**Methods**"
        yield "\n".join(methods)
    described = rows(arguments(shared), inspect.Signature())
    yield table(["in these methods", "meaning"], [(names, text) for names, _, text in described])


def public_bases(cls):
    return [base for base in cls.__mro__[1:] if base in PUBLIC.values()]


def linked(text, own):
    """Link the public names and the manual's pages. `own` are the words that mean another thing."""

    def link(found):
        code, name = found[0], found["name"]
        if name in PUBLIC and (found["prefix"] or name not in own):
            return f"[{code}](#{name.lower()})"
        return code

    text = re.sub(r"`(?P<prefix>af\.|testing\.)?(?P<name>\w+)(\(\))?`", link, text)
    return re.sub(r"`docs/(([\w/-]+\.md)[#\w-]*)`", r"[\2](\1)", text)


def entry(name):
    thing, given = PUBLIC[name], signature(PUBLIC[name])
    if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):
        raise ValueError(f"{name} has no docstring")
    prose, parts = sections(thing.__doc__)
    described, more = list(arguments(parts.get("Args", ""))), [returns(parts)]
    own = {name, *(word for names, _ in described for word in re.split(", |=", names))}
    if isinstance(thing, type):
        known = members(thing)
        own.update(known)
        if given and not described:
            described = [(key, one_line(known[key])) for key in given.parameters if key in known]
        more = list(member_blocks(thing, parts.get("Args of methods", "")))
        if issubclass(thing, MethodSettings) and not inspect.isabstract(thing):
            prose += f'\n\nIts name in a scenario is `"{thing.name}"`.'
        elif bases := public_bases(thing):
            prose += f"\n\nIt has the members of `{bases[0].__name__}`."
    blocks = [prose, table(["parameter", "default", "meaning"], rows(described, given)), *more]
    heading = call(f"{'af' if name in af.__all__ else 'testing'}.{name}", thing)
    return f"### {name}\n\n{heading}\n\n" + linked("\n\n".join(filter(None, blocks)), own)


def reference():
    groups = {title: names.split() for title, names in GROUPS.items()}
    if ungrouped := set(PUBLIC).difference(*groups.values()):
        raise ValueError(f"Add {', '.join(sorted(ungrouped))} to GROUPS in make_reference.py")
    index = [
        (title, ", ".join(f"[`{name}`](#{name.lower()})" for name in names))
        for title, names in groups.items()
    ]
    parts = ["# Reference", INTRODUCTION, table(["topic", "names"], index)]
    for title, names in groups.items():
        parts += [f"## {title}", *map(entry, names)]
    return "\n\n".join(parts) + "\n"


def survival(method):
    """What becomes of a method under each fault."""
    good = "near" if method.converges == "nearly" else "yes"
    fragile = "wrong answer" if method.fragile else good
    uneven = "wrong answer" if method.needs_lockstep else fragile
    defended = method.calls_mix and not method.fragile
    lied_to = "near, with an `aggregate`" if defended else "wrong answer"
    return {
        "links that take turns": "may diverge" if method.needs_static_links else good,
        "one-way links": good if method.one_way else "refused",
        "loss with deadlines, a restart, a leave": fragile,
        "uneven loss, running free": uneven,
        "a lying node": good if method.catches_liars else lied_to,
    }


def methods_page():
    alike = {}
    for name, method in sorted(REGISTERED["method"].items()):
        if is_built_in(method):
            alike.setdefault(tuple(survival(method).values()), []).append(f"`{name}`")
    rows = [(", ".join(names), *cells) for cells, names in alike.items()]
    made = table(["methods", *survival(af.Fdgm)], rows)
    page = PAGE.with_name("choosing.md").read_text("utf-8")
    return re.sub(r"(?s)(?<=<!-- faults -->\n).*?(?=<!-- end -->)", f"\n{made}\n\n", page)


if __name__ == "__main__":
    PAGE.with_name("choosing.md").write_text(methods_page(), "utf-8")
    PAGE.write_text(reference(), "utf-8")
