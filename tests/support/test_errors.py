import pytest

from fracmodels.support.errors import misspelling_of, suggestion

KEYS = [
    *("alpha", "beta", "alpha_beta", "alpha_range", "theta", "delta", "sparing", "sparing_range"),
    *("tolerance_dose", "tolerance_eqd2", "tolerance_bed", "tolerance_days", "tolerance_fractions"),
    *("fractions", "min_fractions", "max_fractions", "fractions_per_day", "days", "name", "dvh"),
    *("min_dose_per_fraction", "max_dose_per_fraction", "lag_days", "doubling_days"),
    *("repair_half_time_hours", "volume_cc", "volume_percent", "sparing_mean_square"),
]


@pytest.mark.parametrize(
    ("word", "key"),
    [
        ("tolerence_dose", "tolerance_dose"),
        ("tollerence_dose", "tolerance_dose"),
        ("tolerance_does", "tolerance_dose"),
        ("tolerance_eqd", "tolerance_eqd2"),
        ("max_fraction", "max_fractions"),
        ("maxfraction", "max_fractions"),
        ("mxa_fractions", "max_fractions"),
        ("Doubling Days", "doubling_days"),
        ("dubling_day", "doubling_days"),
        ("alpha/beta", "alpha_beta"),
        ("aplha", "alpha"),
        ("sparring", "sparing"),
        ("repair_halftime_hours", "repair_half_time_hours"),
    ],
)
def test_a_misspelling_is_recognised(word, key):
    assert misspelling_of(word, KEYS) == key
    assert suggestion(word, KEYS) == f"Did you mean {key}?"


@pytest.mark.parametrize("key", KEYS)
def test_no_key_is_taken_for_another(key):
    assert misspelling_of(key, KEYS) is None
    assert misspelling_of(key, [other for other in KEYS if other != key]) is None


@pytest.mark.parametrize(
    "word",
    [
        *("tolerance_dose_cgy", "tolerance_eqd3", "tolerance_bed2", "tolerance_eud", "tolerance"),
        *("lag_hours", "doubling_time", "repair_half_time_days", "fractions_per_week"),
        *("volume_cm", "sparing%", "sparing_percent", "spacing", "sparing_mean"),
        *("beta_alpha", "alpha_t", "zeta", "mean_dose_per_fraction", "dose_per_fraction"),
        *("mix_fractions", "age", "sex", "stage", "date", "patient", "", None, 3, "a" * 10**6),
    ],
    ids=lambda word: str(word)[:30],
)
def test_another_quantity_or_unit_gets_the_whole_list(word):
    assert misspelling_of(word, KEYS) is None
    assert suggestion(word, iter(KEYS)) == f"Choose from: {', '.join(KEYS)}."
