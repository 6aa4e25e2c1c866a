"""The keyword arguments of `read_events` stay in step with the options of `preprocess`."""

from inspect import getdoc
from typing import get_args, get_type_hints

import numpy as np
import pytest

from lazymhp import read_events
from lazymhp.data.preprocess_options import PreprocessOptions, ReadOptions


def test_the_keywords_have_the_names_and_types_of_the_fields():
    keywords = get_type_hints(ReadOptions, localns={"datetime64": np.datetime64})
    fields = get_type_hints(PreprocessOptions)
    assert list(keywords) == list(fields)
    for name, kind in fields.items():
        assert set(get_args(keywords[name])) - {np.datetime64} == set(get_args(kind | None)), name


def test_the_docstring_describes_every_option():
    assert [name for name in PreprocessOptions.described() if f"\n{name} : " not in getdoc(read_events)] == []


def test_a_misspelled_keyword_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'time_column'"):
        read_events("events.csv", time_column="when")
