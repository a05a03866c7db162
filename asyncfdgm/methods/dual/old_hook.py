"""`candidate`, which is the first release's name for `propose`, and also a setting of `FdgmAA`."""

from collections.abc import Callable
from itertools import takewhile
from typing import Any


def users_classes(kind: type) -> list[type]:
    """The class and its bases, nearest first, up to the first that is built in."""
    return list(takewhile(lambda each: not each.__module__.startswith("asyncfdgm."), kind.__mro__))


def overriders(kind: type) -> list[type]:
    """Those of `users_classes` that define the method `candidate`."""
    return [each for each in users_classes(kind) if callable(hook_of(each))]


def hook_of(owner: type) -> Any:
    member = vars(owner).get("candidate")
    return member.hook if isinstance(member, SettingAndHook) else member


class SettingAndHook:
    """An attribute that holds a setting's text, and that a subclass can also call as a method."""

    def __init__(self, hook: Callable[..., Any], default: str, built_in: type) -> None:
        self.hook, self._default, self._built_in = hook, default, built_in

    def __get__(self, method: object, owner: type | None = None) -> str:
        if method is None:
            return _CallableText(self._default, self.hook)
        text: str = vars(method).get("candidate", self._default)
        if type(method) is self._built_in:
            return text
        return _CallableText(text, lambda *given, **named: self.hook(method, *given, **named))

    def __set__(self, method: object, value: object) -> None:
        vars(method)["candidate"] = str(value) if isinstance(value, _CallableText) else value


class _CallableText(str):
    __wrapped__: Callable[..., Any]

    def __new__(cls, text: str, call: Callable[..., Any]) -> "_CallableText":
        made = super().__new__(cls, text)
        made.__wrapped__ = call
        return made

    def __call__(self, *given: Any, **named: Any) -> Any:
        return self.__wrapped__(*given, **named)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)
