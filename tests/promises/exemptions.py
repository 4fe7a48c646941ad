"""The promises that an estimator's definition rules out. Each shows as a skip, with its reason."""

from typing import NamedTuple


class Exemption(NamedTuple):
    test: str  # its exact name
    cases: tuple  # keys of CASES
    reason: str
    only: tuple = ()  # a parameter of the test, then its values that are exempt

    def covers(self, test, params):
        case = params.get("case") or params.get("referenced") or params.get("streaming")
        if test != self.test or case not in self.cases:
            return False
        return not self.only or params.get(self.only[0]) in self.only[1:]


TAP_LIMIT = "test_too_many_taps_are_refused_before_memory_is_taken"
TAP_SCORES = (
    "test_a_search_runs_on_epochs_and_arrays",
    "test_the_score_is_higher_for_the_better_filter",
)
KINDS = ("test_each_kind_comes_back_cleaned", "test_the_accessor_works_in_place")
NEED_SWEEPS = ("mvdr", "cranc", "ecranc", "mcranc", "constrained")
EVOKED = ("kind", "evoked")

EXEMPTIONS = [
    Exemption(
        "test_random_codes_do_not_separate_cleaned_epochs",
        ("mcranc",),
        "it averages neighbouring sweeps of one event type, which then share noise",
    ),
    *(Exemption(test, NEED_SWEEPS, "an average has no sweeps to fit", EVOKED) for test in KINDS),
    *(Exemption(test, ("ats", "gate"), "an average shows no beats", EVOKED) for test in KINDS),
    *(Exemption(test, ("eog",), "an average shows no blinks", EVOKED) for test in KINDS),
    *(
        Exemption(test, ("canf", "emd", "eog", "gate", "mains"), "it has no n_taps")
        for test in (TAP_LIMIT, *TAP_SCORES)
    ),
    *(
        Exemption(test, ("harmonic",), "shrinkage uses no taps; see search/test_choices.py")
        for test in TAP_SCORES
    ),
    Exemption(TAP_LIMIT, ("harmonic",), "shrinkage uses no taps; each method has its own test"),
    Exemption(
        "test_the_sample_rate_only_sets_the_unit_of_time",
        ("ats", "eog", "gate", "mains"),
        "the heart, the eyes and the mains keep real time",
    ),
    Exemption(
        "test_each_channel_may_have_its_own_unit",
        ("gsc",),
        "its given gains are in the channels' units",
    ),
    Exemption(
        "test_a_flat_or_duplicated_reference_is_harmless",
        ("gsc",),
        "its given gain is wrong for a scaled reference, and it warns of that",
        ("factor", 0.0, -2.0),
    ),
    Exemption(
        "test_epochs_are_independent_of_their_order", ("mcranc",), "it is defined across sweeps"
    ),
    Exemption(
        "test_a_gap_in_a_reference_spoils_one_filter_length",
        ("volterra",),
        "its reference is averaged, so a gap there spoils nothing",
    ),
    Exemption(
        "test_a_baseline_that_was_cropped_away_is_not_reapplied",
        ("eog", "volterra"),
        "the crop takes the artifact, or its start, away",
    ),
    Exemption(
        "test_a_gap_in_one_channel_leaves_the_others_alone",
        ("mains",),
        "all channels share in finding the frequency",
    ),
    Exemption(
        "test_a_gap_in_one_channel_leaves_the_others_alone",
        ("eog",),
        "all channels share in its spatial filter",
    ),
    Exemption(
        "test_random_codes_do_not_separate_cleaned_epochs",
        ("eog",),
        "these epochs are shorter than a blink; its own tests try longer ones",
    ),
    Exemption(
        "test_away_from_trouble_the_result_is_as_good_as_without_it",
        ("eog",),
        "a step within a blink is measured wrongly, and leaves a small one in its channel",
        ("trouble", "step"),
    ),
    Exemption(
        "test_trouble_in_epochs_leaves_the_other_epochs_as_good",
        ("anc-causal",),
        "after a step each epoch must take its offset from its first sample",
        ("trouble", "step"),
    ),
    Exemption(
        "test_away_from_trouble_the_result_is_as_good_as_without_it",
        ("ecranc",),
        "its second stage loses each sweep that a packet touches, which can cost 4 dB",
        ("trouble", "packets"),
    ),
]


def check_names(exemptions, tests, cases):
    """Refuse an exemption without a reason, or of a test or an estimator that does not exist."""
    for exemption in exemptions:
        if exemption.test not in tests:
            raise ValueError(f"{exemption} names no test.")
        if not exemption.cases or set(exemption.cases) - set(cases):
            raise ValueError(f"{exemption} names no estimator in CASES.")
        if not exemption.reason:
            raise ValueError(f"{exemption} gives no reason.")


def check_use(exemptions, test, calls):
    """Refuse an exemption of this test that spares some case, or some value, none of its calls."""
    for exemption in (exemption for exemption in exemptions if exemption.test == test):
        name, *values = exemption.only or (None,)
        for case in exemption.cases:
            for only in [(name, value) for value in values] or [()]:
                single = exemption._replace(cases=(case,), only=only)
                if not any(single.covers(test, params) for params in calls):
                    raise ValueError(f"{single} matches no run of the test.")
