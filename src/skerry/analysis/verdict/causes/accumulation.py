"""Add up Jensen's gap from node to node of a sample, for as long as enough runs live."""

from typing import Any

import numpy as np

from skerry.analysis.meanfield.cycles import velocity
from skerry.analysis.meanfield.field import Field
from skerry.analysis.verdict.causes.jensen_gap import PARTS, SELECTION, Going, JensenGap, pooled
from skerry.analysis.verdict.causes.measured import Jackknife, Measured
from skerry.analysis.verdict.causes.propagation import Propagation
from skerry.analysis.verdict.causes.sampling import Sample, just_before
from skerry.expressions.arrays import Floats

_BATCHES, _FEWEST_BATCHES = 12, 5


class Accumulation:
    """Each list has an entry for each node that was reached.

    Attributes:
        gaps: of the runs that are alive, in one variable.
        carried: [part, batch], that gap's parts as the limit carries them forward.
        products: of the parts' sources, each by its batches, integrated over the time so far.
    """

    def __init__(
        self,
        jensen: JensenGap,
        field: Field,
        sample: Sample,
        dead: Any,
        variable: int,
        *,
        between: bool,
    ) -> None:
        """`dead` is [run, node]. With `between`, only the `products` are of use."""
        self._jensen, self._field, self._sample, self._between = jensen, field, sample, between
        self._alive, self._times = ~dead.T, sample.times[sample.nodes]
        self.batches = count = min(_BATCHES, len(dead))
        self._batch = np.arange(len(dead)) % count
        scale = np.fmax(sample.limit[..., 0], sample.means.mean(axis=0)).max(axis=0)
        self._scale = np.where(scale > 0, scale, 1.0)
        self._propagation = Propagation(self._scale, len(PARTS) * count, jensen.limit.width)
        self._impulses: dict[int, Floats] = {}  # the last seen of each rule at set times
        self.gaps: list[Measured] = []
        self.carried: list[Floats] = []
        self.products: list[Floats] = []
        schedule = jensen.limit.timeline.cover(self._times[-1])
        dues = np.diff(
            schedule.due.cumsum(axis=0)[schedule.stop_at(self._times)], axis=0, prepend=0
        )
        # A rule at set times is weighed against all that the other rules did since it last acted.
        closed, since, added = np.zeros(1), 0.0, np.zeros(self._propagation.gaps.shape)
        before: list[Floats] = []
        for node, (time, alive) in enumerate(zip(self._times, self._alive, strict=True)):
            if len(set(self._batch[alive])) < min(_FEWEST_BATCHES, count):
                break
            runs, point = sample.patches[alive, node], sample.points[node]
            self.gaps.append(Measured.mean(runs[:, variable].mean(axis=1) - point[variable].mean()))
            jensen.hold(time)
            going = Going(sample.stops[alive] > time, field.ends_at > time)
            now = [
                *jensen(jensen.stages, runs, self._jackknife(node), going, between=between),
                point,
            ]
            added = added + (self._flow(node, before, now) if node else 0.0)
            added = added + self._leap(node, dues[node])
            self.carried.append(self._propagation.gaps[:, variable].mean(axis=1).reshape(-1, count))
            flat = (added / self._scale[:, None]).reshape(len(added), -1)
            self.products.append(closed + flat @ flat.T / (time - since or 1.0))
            if time > since and (jensen.limit.timeline.due(time) or not jensen.events):
                closed, since, added = self.products[-1], time, 0 * added
            before = now

    def _jackknife(self, node: int) -> Jackknife:
        return Jackknife(self._batch[self._alive[node]], self.batches)

    def _flow(self, node: int, before: list[Floats], now: list[Floats]) -> Floats:
        """What the rules without set times have added since the last node."""
        limit, start = self._jensen.limit, self._times[node - 1]
        time = self._times[node] - start
        late = 0.5 if limit.continuous else (time - 1) / (2 * time)
        means, sources, point = (a + late * (b - a) for a, b in zip(before, now, strict=True))
        sources[-1, SELECTION] = self._rise(node) / time
        sources = sources.reshape(len(sources), -1, *point.shape)
        if self._field.ends_at <= start:
            self._propagation.gaps += time * sources.sum(axis=0)
        elif not self._between:
            self._jensen.hold(start + late * time)
            sliding = None
            if self._field.switches and not limit.system.is_forced:  # it may be held on a jump
                sliding = velocity(self._field, point.ravel()).reshape(point.shape) * point
            self._propagation.advance(self._jensen.stages, time, means, point, sliding, sources)
        return time * sources.sum(axis=0)

    def _leap(self, node: int, due: Any) -> Any:
        """What the rules at set times have added, given how often each was `due`."""
        jensen, sample, time = self._jensen, self._sample, self._times[node]
        if not (acting := np.flatnonzero(due).tolist()):
            return 0.0
        if node and self._times[node - 1] != just_before(jensen.limit.system, time):
            self._propagation.gaps *= np.nan  # no run was recorded as they began
            return sum(due[k] * self._impulses.get(k, 0.0) for k in acting)
        last = max(node - 1, 0)
        alive = self._alive[last]
        runs, point = sample.start[alive], jensen.limit.start
        if node:
            runs, point = sample.patches[alive, last], sample.points[last]
        if node and not jensen.limit.continuous:
            jensen.hold(time - 1)
            runs = np.where(sample.stops[alive, None, None] < time, runs, jensen.stepped(runs))
            point = jensen.limit.advance(point)
        jensen.hold(time)
        stages = [jensen.events[k] for k in acting]
        going = Going(sample.stops[alive] >= time, self._field.ends_at >= time)
        means, sources = jensen(stages, runs, self._jackknife(last), going, between=False)
        sources = sources.reshape(len(sources), -1, *point.shape)
        if going.limit:
            self._propagation.advance(stages, 1, means, point, None, sources)
        else:
            self._propagation.gaps += sources.sum(axis=0)
        self._impulses |= dict(zip(acting, sources, strict=True))
        return sources.sum(axis=0)

    def _rise(self, node: int) -> Any:
        """In the survivors' mean, as the runs that have just died leave it."""
        alive, were = self._alive[node], self._alive[node - 1]
        if (were == alive).all():
            return 0.0
        values = pooled(self._jensen.limit, self._sample.patches[:, node])
        rise = self._jackknife(node).means(values[alive])
        rise -= self._jackknife(node - 1).means(values[were])
        return Jackknife.pseudovalues(rise)
