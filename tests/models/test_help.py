"""`help()` on a model lists its options."""

import pydoc

import pytest

from runoff.models import MODELS, get_model
from runoff.models.base.model import Model
from runoff.models.base.option_help import option_descriptions
from runoff.models.registry import model_class


def help_text(subject):
    return pydoc.plain(pydoc.render_doc(subject))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_help_on_a_model_or_its_class_names_every_option(name):
    for subject in (model_class(name), get_model(name)):
        options = help_text(subject).partition("Options:")[2].partition("Method resolution")[0]
        for option in model_class(name).model_fields:
            assert f" {option} = " in options


@pytest.mark.parametrize("name", MODELS)
def test_every_option_is_described(name):
    assert model_class(name).model_fields.keys() <= option_descriptions(model_class(name)).keys()


def test_help_gives_defaults_choices_descriptions_and_the_keys_of_a_table():
    text = help_text(get_model("mack"))
    assert "average = 'volume'  (one of 'volume', 'simple', 'regression')" in text
    assert "How the link ratios of a development period are averaged" in text
    assert "tail.attach_age = None" in text


def test_a_model_without_source_lists_its_options_without_descriptions():
    namespace = {"__module__": "builtins", "__annotations__": {"loading": float}, "loading": 0.1}
    assert type(Model)("Typed", (Model,), namespace).__doc__ == "Options:\n    loading = 0.1"
