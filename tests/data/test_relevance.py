import pytest

import shiftwatch as sw
from shiftwatch.data.relevance import check_relevance

ASPECTS = ("level", "spread", "dynamics")


def relevance(min_change=None, direction=None, aspects=None):
    return check_relevance(min_change, direction, aspects, ASPECTS)


def test_a_whole_name_beats_a_field_which_beats_the_longest_pattern():
    rules = relevance({"*": 1, "pump*": 2, "flow": 3, "pump7.flow": 4, 0: 5})
    names = ["fan", "pump7.heat", "pump1.flow", "pump7.flow", 0]
    assert [rules.least(name, "level", 0.0) for name in names] == [1, 2, 3, 4, 5]
    assert relevance({"flow": 3}).least("heat", "level", 0.0) == 0


@pytest.mark.parametrize(
    ("options", "change", "matters"),
    [
        ({"min_change": "10%"}, ("level", -50, -55), True),
        ({"min_change": "10%"}, ("level", -50, -54), False),
        ({"min_change": "10%"}, ("spread", 1, 3, 100), False),
        ({"min_change": "10%"}, ("spread", 1, 3, 0), True),
        ({"min_change": 0.1}, ("dynamics", 0, 0.9), False),
        ({"min_change": 0.1, "aspects": "dynamics"}, ("dynamics", 0, 0.9), True),
        ({"direction": "down"}, ("level", -1, -2), True),
        ({"direction": "down"}, ("spread", 1, 2), False),
        ({"aspects": "spread, dynamics"}, ("level", 0, 9), False),
    ],
    ids=str,
)
def test_what_matters(options, change, matters):
    assert relevance(**options).matters("x", *change) == matters


def test_equal_options_have_one_spelling():
    assert relevance("10", {}, "spread,level") == relevance(10.0, None, {"level", "spread"})
    assert relevance(" 5.0% ").min_change == "5%"
    assert not relevance({})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"min_change": bad}, "min_change must be a size") for bad in (-1, "nan", "%", True, [1], 10**400)),
        ({"min_change": {"flow": "much"}}, r"min_change\['flow'\]"),
        ({"direction": "sideways"}, "direction"),
        ({"aspects": []}, "one or more of level"),
        ({"aspects": "level,loadings"}, "loadings"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(sw.InputError, match=cause):
        relevance(**options)
