"""What the two views of a labelled result share: their file, and their curves over time."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.archives import read_archive, write_archive
from oapca_jax.io.files import PathLike
from oapca_jax.studies.results.labelled import Arrays, Labelled

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Meta = dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class View(abc.ABC):
    """A subclass names the parts of a `Labelled` result, and says where they lie in its file."""

    KIND: ClassVar[str]

    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    versions: dict[str, str] = dataclasses.field(default_factory=dict)
    details: dict[Any, Arrays] = dataclasses.field(default_factory=dict, repr=False)
    timelines: list[dict[str, list[int]]] = dataclasses.field(default_factory=list, repr=False)

    def __setstate__(self, state: Meta) -> None:
        # A pickle may be older than some fields.
        for field in dataclasses.fields(self):
            if callable(field.default_factory):
                vars(self)[field.name] = field.default_factory()
        vars(self).update(state)

    def save(self, path: PathLike) -> None:
        """Write the whole result to one NumPy archive, which `load` reads.

        >>> oa.sweep(oa.Grouse(2), oa.data.toy, seeds=3).save("sweep.npz")
        >>> oa.SweepResult.load("sweep.npz").total_loss.shape
        (3,)
        """
        meta, arrays = self._stored()
        for i, details in enumerate(self.details.values()):
            arrays |= {f"detail.{i}.{j}": array for j, array in enumerate(details.values())}
        keys = [[name, [*details]] for name, details in self.details.items()]
        write_archive(path, self.KIND, meta | {"details": keys}, arrays)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote, from a result of this class.

        >>> oa.study({"grouse": oa.Grouse(2)}, oa.data.toy, seeds=3).save("study.npz")
        >>> oa.StudyResult.load("study.npz").seeds
        [0, 1, 2]
        """
        meta, arrays = read_archive(path, cls.KIND)
        try:
            meta["details"] = {
                name: {key: arrays.pop(f"detail.{i}.{j}") for j, key in enumerate(keys)}
                for i, (name, keys) in enumerate(meta.get("details", []))
            }
            return cls(**cls._restored(meta, arrays))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged: {error}") from error

    def curve_table(self) -> "pd.DataFrame":
        """A pandas table of the curves, with a row for each run and each of the `curve_points`.

        Its columns are the run's labels, the `round`, and each metric that has a curve.

        >>> table = oa.sweep(oa.Grouse(2), oa.data.toy, seeds=3, curve_points=10).curve_table()
        >>> len(table), list(table)
        (30, ['seed', 'round', 'total_loss'])
        """
        self._curved(None)
        return self._labelled().curve_table()

    def _curved(self, metric: str | None, preferred: Sequence[str] = ()) -> str:
        """The name of a metric that has a curve."""
        labelled = self._labelled()
        if not (names := [*labelled.curves(next(iter(labelled.runs)))]):
            raise InputError("the result has no curves: run it with curve_points=100, say")
        return one_of(
            "the metric of a curve", metric, sorted(names, key=lambda n: n not in preferred)
        )

    def _draw_curves(
        self,
        names: list[str],
        samples: np.ndarray,
        metric: str,
        level: float,
        per_round: bool,
        kinds: Sequence[str | None] = (),
        on_edge: Sequence[str] = (),
    ) -> "Figure":
        """`samples` runs over the lines, the conditions, the seeds and the points."""
        labelled = self._labelled()
        is_total = not labelled.is_level(metric)
        if per_round and is_total:
            spans = np.diff([line["rounds"] for line in labelled.timelines], prepend=0)[:, None]
            samples = np.diff(samples, prepend=0) / np.where(spans, spans, np.nan)
            metric, is_total = f"{metric} per round", False
        lines = figures().Lines(names, np.moveaxis(samples, 2, -1), metric, level, kinds, on_edge)
        return figures().over_time(lines, labelled.conditions, labelled.timelines, is_total)

    @abc.abstractmethod
    def _labelled(self) -> Labelled: ...

    @abc.abstractmethod
    def _stored(self) -> tuple[Meta, Arrays]: ...

    @staticmethod
    @abc.abstractmethod
    def _restored(meta: Meta, arrays: Arrays) -> Meta: ...


def figures() -> Any:
    """The one import against the layout, which lets a result draw itself.

    It waits for the first figure, so nothing else here loads Matplotlib or depends on `plots`.
    """
    from oapca_jax.plots import studies

    return studies


def one_of(what: str, name: str | None, names: Sequence[str]) -> str:
    if name is not None and name not in names:
        raise InputError(f"{what} must be one of {', '.join(names) or 'none'}, got {name!r}")
    return names[0] if name is None else name
