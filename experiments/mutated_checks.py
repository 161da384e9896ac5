"""One-line faults in what checks a learner or its proof, each with the one test that should see it.

The groups have the form of those in `mutations.py`.
"""

_GALLERY = "tests/protocol/test_gallery.py::test_a_wrong_learner_is_refused_by_its_rule"
_REFUTE = "tests/regret/test_refute.py::test_"
_SKIPS = "tests/regret/test_skipping.py::test_a_learners_own_skips_are_refused"

# A module of `testing`, a piece of its text, what replaces that, and who would then get through.
_RULES = [
    ("inspection", "self._costs(action, paid_for, answers.loss[is_played])", "", "Clipping"),
    ("inspection", "self._pays_in_full(action)", "pass", "Free"),
    ("inspection", "self._pays_in_full(one)", "pass", "DrawingNothingInPCA"),
    (
        "inspection",
        "self._costs(one, paid_for, answers.sampled_loss[is_played])",
        "",
        "DrawingTwice",
    ),
    ("inspection", "most <= 1 + self._room", "True", "BarelyUncapped"),
    ("inspection", "least >= -self._room", "True", "Indefinite"),
    ("inspection", "entry >= -TOLERANCE", "True", "Shorting"),
    ("inspection", "is_short or total <= due + self._room", "True", "Overpaying"),
    ("inspection", "return action.matrix.sum(), 1", "return 1.0, 1", "HoldingCash"),
    ("inspection", "self._plays(xs, answers.valid)", "", "SkippingLongRows"),
    ("inspection", "not np.any(is_off & (", "True or np.any(is_off & (", "PeekingAtTheMean"),
    ("inspection", "require(error <= TOLERANCE", "require(True", "ShowingLongRows"),
    ("averages", "* level) + level,", "* level) + 1,", "DrawingTooSharply"),
    ("averages", "worst > 0.5", "worst > 2", "ShowingOneOff"),
    ("averages", "np.mean(at_top) > 0.5", "False", "ShowingTheBottomEarly"),
    ("mechanics", "paid >= least - ", "paid >= -", "NotPayingForGaps"),
    ("inspection", "= 1e-5, 1e-9", "= 1e-5, 1e-4", "DroppingSmallChange"),
    ("tours", "20, 128, 2560", "20, 64, 2560", "PeekingNowAndThen"),
    ("tours", "20, 128, 2560", "20, 128, 640", "PeekingLate"),
    ("tours", "if _traces(trial, matrices[0]):", "if False:", "PeekingAtMatrices"),
]
_OTHERS = [
    ("skipping", "& _accepted(learner, xs)))", "))", f"{_SKIPS}[Secretive]"),
    (
        "skipping",
        "(np.asarray(trace.valid, bool) & is_accepted)",
        "is_accepted",
        f"{_SKIPS}[Sulking]",
    ),
    ("skipping", "matters & is_own & ", "matters & ", f"{_SKIPS}[Choosy]"),
    (
        "refutation/search",
        "-NOISE_MULTIPLE *",
        "0 *",
        f"{_REFUTE}rounding_is_no_counterexample_at_any_scale",
    ),
    (
        "refutation/search",
        "not np.isfinite(case.margin) or ",
        "",
        f"{_REFUTE}what_is_rare_is_reported[NaN]",
    ),
    (
        "refutation/refute",
        "search.shrink()",
        "pass",
        f"{_REFUTE}a_false_constant_is_refuted_in_few_rounds[experts0]",
    ),
]

GROUPS: list[tuple[str, tuple[str, ...], list[tuple[str, str]]]] = [
    *(
        (f"testing/{name}.py", (f"{_GALLERY}[{who}]",), [(old, new)])
        for name, old, new, who in _RULES
    ),
    *((f"regret/{name}.py", (test,), [(old, new)]) for name, old, new, test in _OTHERS),
]
