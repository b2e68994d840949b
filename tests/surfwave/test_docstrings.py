"""`help()` is the library's reference, so it is held to the signatures, and its examples are run."""

import dataclasses
import doctest
import inspect
import re
import typing
from functools import cached_property

import numpy as np
import pytest

import surfwave

PUBLIC = [getattr(surfwave, name) for name in surfwave.__all__]


def dataclasses_in(annotation):
    if dataclasses.is_dataclass(annotation):
        yield annotation
        for field in typing.get_type_hints(annotation).values():
            yield from dataclasses_in(field)
    for part in typing.get_args(annotation):
        yield from dataclasses_in(part)


FUNCTIONS = [each for each in PUBLIC if inspect.isfunction(each)]
# The fields of what a public function returns are public too.
RETURNED = [typing.get_type_hints(each)["return"] for each in FUNCTIONS]
TYPES = list(dict.fromkeys(found for each in PUBLIC + RETURNED for found in dataclasses_in(each)))


def section(thing, title):
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", inspect.getdoc(thing), re.MULTILINE)
    return found[1] if found else ""


def entries(thing, title):
    return re.findall(r"^ {4}(\w+): \S", section(thing, title), re.MULTILINE)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda each: each.__name__)
def test_a_function_documents_its_parameters_in_order_and_what_it_returns_and_raises(function):
    assert entries(function, "Args") == list(inspect.signature(function).parameters)
    assert section(function, "Returns")
    raised = set(re.findall(r"raise (\w+)\(", inspect.getsource(function)))
    assert raised <= set(entries(function, "Raises")) <= set(surfwave.__all__)


@pytest.mark.parametrize("kind", TYPES, ids=lambda each: each.__name__)
def test_a_type_documents_its_fields_in_order(kind):
    assert entries(kind, "Attributes") == [field.name for field in dataclasses.fields(kind)]


@pytest.mark.parametrize("kind", [each for each in TYPES if each in PUBLIC], ids=lambda each: each.__name__)
def test_a_public_types_methods_say_what_they_give_and_name_their_parameters(kind):
    for name, member in vars(kind).items():
        if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property | cached_property)):
            assert member.__doc__, name
            parameters = list(inspect.signature(member).parameters)[1:] if inspect.isfunction(member) else []
            assert all(f"`{each}`" in member.__doc__ for each in parameters), name


@pytest.mark.parametrize(
    "thing", [each for each in PUBLIC if ">>>" in each.__doc__], ids=lambda each: each.__name__
)
def test_an_example_prints_what_it_shows_given_only_numpy_and_the_public_names(thing):
    names = {each.__name__: each for each in PUBLIC} | {"np": np}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), names, thing.__name__, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
