"""Members that changed their names after a release, when subclasses already used the old ones."""


def keep_in_step(subclass: type, old: str, new: str) -> None:
    """Give the nearest definition of either name to both, so that either can be overridden.

    Call it for each new subclass. `super()` then finds the parent's version under both names.
    """
    for owner in subclass.__mro__:
        if defined := {old, new} & vars(owner).keys():
            for missing in {old, new} - defined:
                setattr(subclass, missing, vars(owner)[defined.pop()])
            return
