"""The setting `safeguards` is stored and shown."""

import pytest

from lincon import Solver

PRESETS = ["luksan", "buckley", "karabalis-1", "kwakernaak-strijbos"]


@pytest.mark.parametrize("preset", PRESETS)
def test_it_is_shown_and_stored(preset):
    builder = Solver.builder(preset)
    assert "(safeguards=True" in builder.build().composition["scheme"]
    builder = builder.line_search("full-step") if preset == "karabalis-1" else builder
    printed = builder.settings(safeguards=False).build()
    assert "(safeguards=False" in printed.composition["scheme"]
    assert Solver.from_dict(printed.to_dict()) == printed != builder.build()


@pytest.mark.parametrize("preset", PRESETS)
def test_a_composition_stored_without_it_has_them_on(preset):
    data = (solver := Solver.builder(preset).build()).to_dict()
    del data["solver"]["method"]["scheme"]["settings"]["safeguards"]
    assert Solver.from_dict(data) == solver


def test_it_is_true_or_false():
    with pytest.raises(ValueError, match=r"safeguards.*True or False"):
        Solver.builder("luksan").settings(safeguards="off")
