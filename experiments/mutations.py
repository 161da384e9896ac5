"""One-line faults in the bounds, the searches and the certificate.

A group is a module, the files of tests/regret to run on it, quickest first, and pairs of a piece of
its text and what replaces that.
"""

GROUPS: list[tuple[str, tuple[str, ...], list[tuple[str, str]]]] = [
    (
        "learners/parts/bounds.py",
        ("formulas",),
        [
            ("(eta * best_loss + penalty) /", "(best_loss + penalty) /"),
            ("-math.expm1(-eta) - best_loss", "-math.expm1(-eta)"),
            ("+ 2 * penalty / eta", "+ penalty / eta"),
            ("best_loss * eta / (1 - eta)", "best_loss * eta"),
            ("* math.log(beta) + sharing_cost", "* math.log(beta) / 2 + sharing_cost"),
            ("(n - d) / (1 - beta)", "(n - d)"),
            ("beta = alpha * d / n", "beta = alpha"),
            ("eta * rounds / 2", "eta * rounds / 8"),
            ("-rounds * d * math.log1p(-alpha)", "-rounds * math.log1p(-alpha)"),
            ("(math.log(n) - math.log(alpha))", "-math.log(alpha)"),
            ("return max(penalty, self.opening", "return min(penalty, self.opening"),
            ("logs[:d].sum()", "logs[-d:].sum()"),
            ("abs(surplus) > START_SLACK * d or ", ""),
            ("below * d * rounds", "below * rounds"),
            ("1 + overshoot.below + overshoot.above", "1 + overshoot.below"),
            ("self.best_loss + self.rounding", "self.best_loss"),
            ("(below + skew) / unit", "below / unit"),
        ],
    ),
    (
        "learners/paper/sphere_variance.py",
        ("formulas",),
        [("min(run.by_loss(", "max(run.by_loss(")],
    ),
    ("learners/paper/simplex_variance.py", ("formulas",), [("* width < 1", "< 1")]),
    (
        "learners/paper/adaptive_pca.py",
        ("formulas", "certificate"),
        [
            ("+ sharing + discarded", "+ sharing"),
            ("trace.potential.max()", "trace.potential[0]"),
            ("trace.certificate[-1]", "trace.certificate[0]"),
            ("extend(potential / eta,", "extend(potential,"),
            ("lift - lift_rounding(", "lift + lift_rounding("),
        ],
    ),
    (
        "learners/parts/potential_bound.py",
        ("certificate",),
        [
            (" - jnp.maximum(lifts[m] - lifts[k - 1], 0)", ""),
            ("(n - m - 1) *", "(n - m) *"),
            ("excess + jnp.where(opens, 0, self.carry)", "excess"),
            ("start_charge > self.latest", "start_charge < self.latest"),
            ("jnp.maximum(self.overall, rounded_up)", "rounded_up"),
            ("potential - operations * before[0]", "potential + operations * before[0]"),
        ],
    ),
    (
        "regret/verdict.py",
        ("formulas",),
        [
            ("self.within(min(", "self.within(max("),
            ("bound >= self.largest_regret", "bound > self.largest_regret"),
            ("self.worst.upper <= bound", "self.regret <= bound"),
            ("RELATIVE_SLACK = 1e-9", "RELATIVE_SLACK = 1e-3"),
            ("self.holds is True and len", "self.holds is not False and len"),
        ],
    ),
    (
        "regret/bounds.py",
        ("formulas",),
        [
            ("alpha = 1 / (d * horizon + 1)", "alpha = 1 / (horizon + 1)"),
            ("alpha), 2 * bound)", "alpha), bound)"),
            ("{1: d, 3: d / n}", "{1: d, 3: k / n}"),
            ("alpha, rank=n)", "alpha)"),
        ],
    ),
    (
        "regret/boxes.py",
        ("search",),
        [
            ("whole[left] + prefix[right]", "prefix[right]"),
            ("suffix[left] + whole[right]", "suffix[left]"),
            ("across = suffix[left] + prefix[right]", "across = suffix[left]"),
            ("+ between + self._prefix", "+ self._prefix"),
            ("(_FIRST_HALF <= _LAST_HALF)", "(_FIRST_HALF < _LAST_HALF)"),
            ("(1 - _FIRST_HALF) * self._whole", "0 * self._whole"),
            ("_LAST_HALF * self._whole", "0 * self._whole"),
        ],
    ),
    (
        "regret/search.py",
        ("search",),
        [
            ("-bounds[own].min()", "-bounds[own].max()"),
            ("losses - problem.least_losses(np.full(problem.rounds, np.inf))", "losses - most"),
        ],
    ),
    (
        "problems/eigenvalues.py",
        ("best_losses",),
        [
            ("residual < EPS * gap", "residual < 1e-6 * gap"),
            ("gap = least - np.sqrt(", "gap = least - 0 * np.sqrt("),
        ],
    ),
    ("problems/programme.py", ("best_losses",), [("<= ROUNDINGS * rounding", "<= 0.1")]),
    ("problems/pca.py", ("best_losses",), [("if is_inside.all()", "if is_inside.any()")]),
    ("problems/pca.py", ("search",), [("[starts[i] : stops[i]]", "[starts[i] : stops[i] - 1]")]),
    (
        "regret/verification.py",
        ("own_claims", "verdicts"),
        [
            ("None if origin.is_first else origin.state", "None"),
            ("if found.holds is not False:", "if True:"),
            ("[1].sum() - best_loss", "[1].sum()"),
        ],
    ),
    (
        "regret/measure.py",
        ("verdicts",),
        [
            (" | (losses > most + slack)", ""),
            ("STREAM_TOLERANCE * min(scale.max(), 1)", "STREAM_TOLERANCE"),
        ],
    ),
]
