"""An exemption spares exactly what it names, and must name something."""

import pytest
from promises.exemptions import Exemption, check_names, check_use

CALLS = [{"case": "anc", "kind": "raw"}, {"case": "anc", "kind": "evoked"}]


def test_an_exemption_matches_whole_names_only():
    exemption = Exemption("test_taps", ("anc",), "why", ("kind", "evoked"))
    assert [exemption.covers("test_taps", params) for params in CALLS] == [False, True]
    assert not exemption.covers("test_taps_too", CALLS[1])
    assert not exemption.covers("test_taps", {"case": "anc-nlms", "kind": "evoked"})


@pytest.mark.parametrize(
    ("exemption", "message"),
    [
        (Exemption("taps", ("anc",), "why"), "no test"),
        (Exemption("test_taps", ("anc", "an"), "why"), "no estimator"),
        (Exemption("test_taps", ("anc",), ""), "no reason"),
    ],
)
def test_an_exemption_of_nothing_is_refused(exemption, message):
    with pytest.raises(ValueError, match=message):
        check_names([exemption], {"test_taps"}, {"anc"})


@pytest.mark.parametrize(
    ("cases", "only"),
    [(("anc", "ale"), ()), (("anc",), ("kind", "raw", "epochs")), (("anc",), ("sort", "raw"))],
)
def test_an_exemption_that_matches_no_run_is_refused(cases, only):
    with pytest.raises(ValueError, match="matches no run"):
        check_use([Exemption("test_taps", cases, "why", only)], "test_taps", CALLS)
