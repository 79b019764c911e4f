"""The reference is made from the docstrings, so each public name's has its arguments, shapes, units and an example."""

import ast
import dataclasses
import inspect
import re
import textwrap

import pytest

import seclm_torch as seclm

UNITS = {  # by the name of an argument or field
    r"(\w+_)?(power|noise)": r"\bunits?\b|watts|dBm",
    r"(\w+_)?(rate|leakage)|intended|secrecy": r"bit/s/Hz",
    r"\w+_(side|height|distance|radius|positions?)": r"metres",
}


def own_fields(thing):
    """A function's arguments, or the fields that a class adds to those of its public bases, with their types."""
    if dataclasses.is_dataclass(thing):
        bases = [base for base in thing.__mro__[1:] if base.__name__ in seclm.__all__]
        inherited = {field.name for base in bases for field in dataclasses.fields(base)}
        fields = {field.name: field.type for field in dataclasses.fields(thing) if field.name not in inherited}
    elif inspect.isfunction(thing) or "__init__" in vars(thing):
        fields = {name: each.annotation for name, each in inspect.signature(thing).parameters.items()}
    else:
        fields = {}
    return {name: str(kind) for name, kind in fields.items() if not name.startswith("_") and name != "path"}


def lacks(thing):
    text, fields = inspect.getdoc(thing), own_fields(thing)
    for other in re.findall(r"`(solve|solve_ris|rates|read_channels)`", text):
        if re.search(rf"(as in|those of|Like)\s+(`\w+` and )?`{other}`", text):
            fields = {name: kind for name, kind in fields.items() if name not in own_fields(getattr(seclm, other))}
    words = set(re.findall(r"\w+", text.partition("Example:")[0].partition(">>>")[0]))
    missing = [name for name in fields if name not in words and "the rest is internal" not in text]
    described = {name: kind for name, kind in fields.items() if name in words}
    if re.search("Tensor|Array", " ".join(described.values())) and not re.search(r"\[(\.\.\.|[A-Z])", text):
        missing.append("shapes")
    for pattern, unit in UNITS.items():
        if not re.search(unit, text):
            missing += [f"the unit of {name}" for name in described if re.fullmatch(pattern, name)]
    return missing if example_of(text) else [*missing, "an example"]


def example_of(text):
    if session := re.findall(r"^ *(?:>>>|\.\.\.) (.*)", text, re.MULTILINE):
        return "\n".join(session)
    section = re.search(r"^Example:\n((?:(?: {4}.*)?\n)+)", text + "\n", re.MULTILINE)
    return textwrap.dedent(section[1]) if section else ""


@pytest.mark.parametrize("name", seclm.__all__)
def test_a_public_name_is_described_whole(name):
    assert not lacks(getattr(seclm, name))


@pytest.mark.parametrize("name", seclm.__all__)
def test_an_example_calls_what_exists(name):
    for call in ast.walk(ast.parse(example_of(inspect.getdoc(getattr(seclm, name))))):
        if isinstance(call, ast.Call) and (found := re.fullmatch(r"seclm\.(\w+)", ast.unparse(call.func))):
            keywords = {keyword.arg: None for keyword in call.keywords if keyword.arg}
            inspect.signature(getattr(seclm, found[1])).bind_partial(*call.args, **keywords)


def test_each_lack_is_noticed():
    def bare(H: "Tensor", power: float, seed: int):  # noqa: F821
        """Scales H by the power."""

    assert lacks(bare) == ["seed", "shapes", "the unit of power", "an example"]
