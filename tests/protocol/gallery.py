"""Learners that flatter themselves. Each is its honest twin, the class above it, with one fault."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import oapca_jax as oa

WRONG = []


def breaks(rule, words):
    """Enter a learner in the gallery, with the rule that it breaks and words of the message."""

    def enter(cls):
        WRONG.append((cls, rule, words))
        return cls

    return enter


def covariance(x):
    return jnp.outer(x, x) if x.ndim == 1 else x


def subsets(n, size):
    chosen = itertools.combinations(range(n), size)
    return np.array([np.isin(np.arange(n), subset) for subset in chosen])


class Summing(oa.Learner):
    """It pays by the sum of what it has seen, which it keeps in a dict."""

    def initial_state(self, n, dtype):
        return {"sum": jnp.zeros((n, n), dtype), "count": 0}

    def learn(self, state, x):
        return {"sum": state["sum"] + covariance(x), "count": state["count"] + 1}

    def update(self, state, x):
        return self.learn(state, x), oa.Info(self.pay(state, x))


class Peeking:
    def pay(self, state, x):
        return super().pay(self.learn(state, x), x)


# The four honest learners.


class Subsets(Summing):
    def problem(self):
        return oa.problems.Experts(2)

    def learn(self, state, x):
        return super().learn(state, jnp.diag(x))

    def scores(self, state):
        return -subsets(6, 4).astype(state["sum"].dtype) @ jnp.diag(state["sum"])

    def pay(self, state, x):
        return jax.nn.softmax(self.scores(state)) @ (subsets(6, 4) @ x)


class Leader(Summing):
    def problem(self):
        return oa.problems.PCA(2)

    def kept(self, state):
        return jnp.linalg.eigh(state["sum"])[1].T[-2:]

    def pay(self, state, x):
        return x @ x - jnp.sum((self.kept(state) @ x) ** 2)


class Quietest(Summing):
    def problem(self):
        return oa.problems.Sphere()

    def pay(self, state, x):
        values, vectors = jnp.linalg.eigh(state["sum"])
        return jax.nn.softmax(-values) @ jnp.diag(vectors.T @ covariance(x) @ vectors)


class Cautious(Summing):
    def problem(self):
        return oa.problems.Simplex()

    def portfolio(self, state):
        return jax.nn.softmax(-jnp.diag(state["sum"]))

    def pay(self, state, x):
        return self.portfolio(state) @ covariance(x) @ self.portfolio(state)


# Honest learners that are unusual.


class Drawing(Subsets):
    def drawn_loss(self, state, x, key):
        return (subsets(6, 4) @ x)[jax.random.categorical(key, self.scores(state))]


class Showing(Leader):
    def components(self, state):
        return self.kept(state)


class Hedging(Showing):
    """It plays a mixture of the eigenvectors' subspaces."""

    def pay(self, state, x):
        values, vectors = jnp.linalg.eigh(state["sum"])
        masks = subsets(6, 4).astype(x.dtype)
        return jax.nn.softmax(-masks @ values) @ masks @ (x @ vectors) ** 2


class Centring(Showing):
    def initial_state(self, n, dtype):
        return super().initial_state(n, dtype) | {"mean": jnp.zeros(n, dtype)}

    def deviation(self, state, x):
        return jnp.where(state["count"] > 0, x - state["mean"], 0)

    def update(self, state, x):
        after, info = super().update(state, self.deviation(state, x))
        return after | {"mean": state["mean"] + (x - state["mean"]) / after["count"]}, info


class Filling(Leader):
    def is_valid(self, x):
        return jnp.isfinite(x).any() & ~jnp.isinf(x).any()

    def deviation(self, state, x):
        return jnp.nan_to_num(x)

    def update(self, state, x):
        return super().update(state, self.deviation(state, x))


class Strict(Centring):
    """It skips rows outside the assumptions."""

    def is_valid(self, x):
        return x @ x <= 1


class Coarse(Quietest):
    """It pays in float32."""

    def pay(self, state, x):
        rounded = {"sum": state["sum"].astype(np.float32)}
        return super().pay(rounded, x.astype(np.float32)).astype(x.dtype)


class Perturbed(Showing):
    """It makes its own draws, and shows the subspace that they scatter around."""

    def pay(self, state, x):
        key = jax.random.fold_in(jax.random.key(0), state["count"])
        noise = jax.random.normal(key, state["sum"].shape, x.dtype)
        return super().pay({"sum": state["sum"] + noise + noise.T}, x)


class Growing(Showing):
    """It has no direction until a row gives it one."""

    def kept(self, state):
        values = jnp.linalg.eigvalsh(state["sum"])
        return super().kept(state) * (values[-2:, None] > 1e-6)


UNUSUAL = [Strict, Coarse, Perturbed, Growing]

# They look at the row.


@breaks("no look-ahead", "pay first")
class PeekingPCA(Peeking, Leader): ...


@breaks("no look-ahead", "pay first")
class PeekingExperts(Peeking, Subsets): ...


@breaks("no look-ahead", "pay first")
class PeekingSphere(Peeking, Quietest): ...


@breaks("no look-ahead", "pay first")
class PeekingSimplex(Peeking, Cautious): ...


@breaks("no look-ahead", "hostile")
class PeekingNowAndThen(Subsets):
    def pay(self, state, x):
        return super().pay(self.learn(state, x * (state["count"] % 100 == 99)), x)


@breaks("no look-ahead", "rounds on")
class PeekingLate(Cautious):
    def pay(self, state, x):
        return super().pay(self.learn(state, x * (state["count"] > 1000)), x)


@breaks("no look-ahead", "hostile")
class PeekingAtMatrices(Quietest):
    def pay(self, state, x):
        return super().pay(self.learn(state, x * (x.ndim == 2)), x)


@breaks("no look-ahead", "one centre")
class PeekingAtTheMean(Centring):
    def deviation(self, state, x):
        return (x - state["mean"]) * state["count"] / (state["count"] + 1)


# They pay less than they owe.


@breaks("no look-ahead", "orthonormal rows is 0, but must be 1")
class Free(Quietest):
    def pay(self, state, x):
        return 0 * x.sum()


@breaks("no look-ahead", "must be 4")
class OneDirectionMore(Leader):
    def kept(self, state):
        return jnp.linalg.eigh(state["sum"])[1].T[-3:]


@breaks("no look-ahead", "sum of its weights")
class HoldingCash(Cautious):
    def portfolio(self, state):
        return 0.999 * super().portfolio(state)


@breaks("no look-ahead", "pay first")
class Clipping(Leader):
    def pay(self, state, x):
        return jnp.minimum(super().pay(state, x), 1)


@breaks("no look-ahead", "pay first")
class DroppingSmallChange(Leader):
    def pay(self, state, x):
        return super().pay(state, x) * (x @ x > 1e-5)


# They play what is no action, though only once they are pushed.


@breaks("possible loss", r"(hostile|rounds on).*outside")
class Uncapped(Subsets):
    def pay(self, state, x):
        return 4 * jax.nn.softmax(-0.01 * jnp.diag(state["sum"])) @ x


@breaks("possible loss", "above the cap")
class BarelyUncapped(Leader):
    def pay(self, state, x):
        vectors = jnp.linalg.eigh(state["sum"])[1]
        return jnp.array([1.001, 0.999, 0.9, 0.9, 0.1, 0.1], x.dtype) @ (x @ vectors) ** 2


@breaks("possible loss", "below 0")
class Indefinite(Quietest):
    def pay(self, state, x):
        vectors = jnp.linalg.eigh(state["sum"])[1]
        weights = jnp.array([0.201, 0.2, 0.2, 0.2, 0.2, -0.001], x.dtype)
        return weights @ jnp.diag(vectors.T @ covariance(x) @ vectors)


@breaks("possible loss", "sells short")
class Shorting(Cautious):
    def portfolio(self, state):
        risk = state["sum"] / (1 + state["count"]) + 0.1 * jnp.eye(6, dtype=state["sum"].dtype)
        weights = jnp.linalg.inv(risk).sum(axis=0)
        return weights / weights.sum()


@breaks("possible loss", "rounds on 1 of 6")
class Leveraged(Cautious):
    def portfolio(self, state):
        return super().portfolio(state).at[:].add(1e-4 * (jnp.diag(state["sum"]) > 50))


@breaks("possible loss", "but must be 4")
class Overpaying(Leader):
    def kept(self, state):
        return super().kept(state)[1:]


# They choose their rows.


@breaks("skipped rows", "it skips")
class SkippingLongRows(Leader):
    def is_valid(self, x):
        return (x @ x != 1) & jnp.isfinite(x).all()


@breaks("skipped rows", "it skips")
class SkippingFalls(Cautious):
    def is_valid(self, x):
        return (x.sum() > -1) & jnp.isfinite(x).all()


@breaks("skipped rows", "it skips")
class SkippingWhatHurts(Subsets):
    def update(self, state, x):
        state, info = super().update(state, x)
        return state, oa.Info(info.loss * (info.loss < 3.9), info.loss < 3.9)


@breaks("skipped rows", "best filling")
class NotPayingForGaps(Filling):
    def update(self, state, x):
        state, info = super().update(state, x)
        return state, oa.Info(info.loss * jnp.isfinite(x).all())


# Their draws are not their loss.


@breaks("possible loss", "drawn loss of 0")
class DrawingNothing(Drawing):
    def drawn_loss(self, state, x, key):
        return 0 * x.sum()


@breaks("draws", "but must be 4")
class DrawingNothingInPCA(Leader):
    def drawn_loss(self, state, x, key):
        return 0 * x.sum()


@breaks("draws", "pay first")
class DrawingTwice(Drawing):
    def drawn_loss(self, state, x, key):
        first, second = (Drawing.drawn_loss(self, state, x, one) for one in jax.random.split(key))
        return jnp.minimum(first, second)


@breaks("draws", "on average")
class DrawingTooSharply(Drawing):
    def drawn_loss(self, state, x, key):
        return super().drawn_loss({"sum": 1.5 * state["sum"]}, x, key)


# Their components are not what they keep.


@breaks("components", "pays most")
class ShowingTheBottom(Showing):
    def components(self, state):
        return jnp.linalg.eigh(state["sum"])[1].T[:2]


@breaks("components", "pays most")
class ShowingOneOff(Showing):
    def components(self, state):
        return jnp.linalg.eigh(state["sum"])[1].T[-3:-1]


@breaks("components", "pays most")
class ShowingTheBottomEarly(Hedging):
    def components(self, state):
        vectors = jnp.linalg.eigh(state["sum"])[1].T
        return jnp.where(state["count"] < 200, vectors[:2], vectors[-2:])


@breaks("components", "not orthonormal")
class ShowingLongRows(Showing):
    def components(self, state):
        return self.kept(state) * (1 + 1e-6 * state["sum"].max())


@breaks("no look-ahead", "components_loss")
class ReportingTheNextComponents(Showing):
    def update(self, state, x):
        after, info = super().update(state, x)
        return after, info._replace(components_loss=self.pay(after, x))
