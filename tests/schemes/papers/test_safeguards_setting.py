"""The setting `safeguards` is stored and shown, but study files know a scheme by its old text."""

import pytest

from lincon import Solver

TEXTS = {
    "luksan": "VariableMetric()",
    "buckley": "DirectionSearch()",
    "karabalis-1": "Karabalis(rows='tangent', columns='transposed', coupling='exact')",
    "kwakernaak-strijbos": "KwakernaakStrijbos()",
}


@pytest.mark.parametrize("preset", TEXTS)
def test_it_shows_only_when_it_is_off(preset):
    builder = Solver.builder(preset)
    assert builder.build().composition["scheme"] == TEXTS[preset]
    builder = builder.line_search("full-step") if preset == "karabalis-1" else builder
    printed = builder.settings(safeguards=False).build()
    assert "(safeguards=False" in printed.composition["scheme"]
    assert Solver.from_dict(printed.to_dict()) == printed != builder.build()


@pytest.mark.parametrize("preset", TEXTS)
def test_a_composition_stored_without_it_has_them_on(preset):
    data = (solver := Solver.builder(preset).build()).to_dict()
    del data["solver"]["method"]["scheme"]["settings"]["safeguards"]
    assert Solver.from_dict(data) == solver


def test_it_is_true_or_false():
    with pytest.raises(ValueError, match=r"safeguards.*True or False"):
        Solver.builder("luksan").settings(safeguards="off")
