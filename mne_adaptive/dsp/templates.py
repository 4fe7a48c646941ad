"""Learning a channel's heartbeat templates, and fitting them to each beat (Parsa 1996, ch. 6)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .beats import Beats, Frame, Layout
from .fragments import Slider
from .jit import kernel
from .shrinking import Octaves, shrink_series, signs_for_replicas
from .trains import Drift, Term, Train, solve

_LEVEL = 1e-4  # the chance of a template in a channel that holds no heartbeat
_OUTER_TAPS = 3  # for the P and T waves
_FEWEST_TO_ADAPT = 3
_SURE = 0.15  # of the largest piece's energy: a piece above it is not missed


class Adaptation(NamedTuple):
    """How templates are fitted to single beats."""

    n_taps: int  # 0 subtracts them as they are
    memory: float | None  # in beats; None chooses it


@dataclass(frozen=True)
class Heart:
    """The beats of one recording, against which any of its channels can be set."""

    layout: Layout
    beats: Beats
    frame: Frame
    n_shapes: int

    @cached_property
    def train(self) -> Train:
        """The places of the templates."""
        return self.beats.train(self.frame)

    @cached_property
    def drift(self) -> Drift:
        """Blocks that are longer than a beat, and keep no step with the heart."""
        return self.layout.drift(1.87 * self.frame.length)

    def learn(self, channel: np.ndarray) -> np.ndarray:
        """Give a template for each shape; zero where it does not stand out from the noise."""
        templates = np.zeros((self.n_shapes, self.frame.length))
        residual, weights = self.layout.prepared(channel)
        # The responses come first, and so keep all that a locked heart leaves in doubt.
        terms = [
            Term(self.train, templates, self.frame.taper()),
            *self.layout.set_aside(residual, weights, self.drift),
        ]
        first = solve(residual, weights, self.drift, terms, 3.0)
        weights = _by_noise(residual, weights, self.layout.n_times, 2 * self.frame.width)
        terms = [term._replace(waveforms=guess) for term, guess in zip(terms, first, strict=True)]
        templates = solve(self.drift.remove(residual, weights), weights, self.drift, terms, 0.02)[0]
        masses = self.train.masses(weights, self.n_shapes)
        if not self.drift.sloped:
            templates = self.frame.grounded(templates, masses)
        elif self.is_locked:
            templates = self._bridged(templates)
        return self._denoised(templates, residual * weights, masses)

    def estimate(
        self, channel: np.ndarray, templates: np.ndarray, adaptation: Adaptation
    ) -> np.ndarray | None:
        """Give the heart's part in a channel, or None if the templates are not found there."""
        if not templates.any() or not self.train.first.size:
            return None
        x, weights = self.layout.prepared(channel)
        estimate = self.train.add(np.zeros(x.size), templates)
        residual, seen = x - estimate, (weights > 0).astype(float)
        self.layout.set_aside(residual, weights, self.drift)
        if not _is_present(residual, estimate, weights, self.drift):
            return None
        for shape in np.flatnonzero(templates.any(axis=1) & (adaptation.n_taps > 0)):
            train = self.train.select(self.train.kinds == shape)
            if train.first.size >= _FEWEST_TO_ADAPT:
                for part, basis in _bases(templates[shape], self.frame, adaptation.n_taps):
                    piece = train.part(part.start, part.stop).singly()
                    changes = self._adapt(piece, basis, residual, seen, adaptation.memory)
                    piece.add(estimate, changes)
                    piece.add(residual, -changes)
        if not self.layout.continuous:
            self._make_fair(estimate, templates)
        return self._levelled(estimate, x, seen)

    @cached_property
    def is_locked(self) -> bool:
        """Whether the stimuli mostly meet the heart in the same phase."""
        stimuli, at = self.layout.stimuli, self.beats.at[self.beats.inside]
        if stimuli is None or at.size < 2:
            return False
        if not self.layout.continuous:
            phases = (at % self.layout.n_times) / self.layout.n_times
        else:
            phases = np.interp(stimuli.first, at, np.arange(at.size))
        likeness = np.abs(np.mean(np.exp(2j * np.pi * np.arange(1, 5)[:, None] * phases), axis=1))
        return bool(likeness.max() - 2 / np.sqrt(phases.size) > 0.5)

    def _make_fair(self, estimate: np.ndarray, templates: np.ndarray) -> None:
        """Take out of the estimate, in place, what it would put into the average of many sweeps.

        A heart that keeps no step with the stimuli adds no waveform to their average. The pieces
        that are found do, since faint ones are missed. The strong ones are all found, so their
        share is known; for the others it is their own sum.
        """
        n_times, train, length = self.layout.n_times, self.train, self.frame.length
        slider, sweeps = Slider(templates[0], n_times), estimate.reshape(-1, n_times)
        inside = (slider.starts >= -self.frame.before) & (
            slider.starts < n_times - self.frame.before
        )
        gaps = slider.starts[~inside & (slider.energy < _SURE * slider.energy.max())]
        first, stop = (
            gaps[gaps < -self.frame.before].max(initial=-length) + 1,
            gaps[gaps > -self.frame.before].min(initial=n_times),
        )
        starts = train.first - train.limits[:, 0] // n_times * n_times
        sure = (starts >= first) & (starts < stop)
        total = (
            train.select(~sure).add(np.zeros(estimate.size), templates).reshape(sweeps.shape).sum(0)
        )
        counts = np.bincount(train.kinds[sure], train.taps[sure].sum(axis=1), self.n_shapes)
        running = np.append(0, np.cumsum(counts @ templates)) / (stop - first)
        ends = np.clip(np.arange(n_times) + 1 - np.array([[first], [stop]]), 0, length)
        total += running[ends[0]] - running[ends[1]]
        touched = sweeps.any(axis=1)
        sweeps[touched] -= (total - total.mean()) / max(touched.sum(), 1)

    def _bridged(self, templates: np.ndarray) -> np.ndarray:
        """Draw a line across what the responses' windows always hide, or they would show steps."""
        stimuli, size = self.layout.stimuli, self.layout.weights.size
        assert stimuli is not None
        covered = (
            stimuli.add(np.zeros(size), np.ones((stimuli.kinds.max() + 1, stimuli.length))) > 0.5
        )
        hidden, total = (
            self.train.masses(x, self.n_shapes) for x in (1.0 * covered, np.ones(size))
        )
        lags = np.arange(self.frame.length)
        for template, share in zip(templates, hidden / (total + 1e-9), strict=True):
            seen = np.convolve(share > 0.1, np.ones(7), "same") == 0
            if seen.any() and np.sum(share > 0.9) > 0.85 * np.sum(share > 0.1):
                template[:] = np.interp(lags, lags[seen], template[seen])
        return templates

    def _denoised(
        self, templates: np.ndarray, weighted: np.ndarray, masses: np.ndarray
    ) -> np.ndarray:
        out = np.zeros_like(templates)
        for shape in np.flatnonzero(masses.max(axis=1) > 0).tolist():
            train = self.train.select(self.train.kinds == shape)
            train = train.select(np.argsort(train.first - train.limits[:, 0], kind="stable"))
            mass = masses[shape] + 0.01 * masses[shape].max()
            replicas = [
                train._replace(taps=train.taps * signs[:, None]).sums(weighted, shape + 1)[shape]
                for signs in signs_for_replicas(train.first.size)
            ]
            # The residual is smaller than the noise by what the template took of it.
            inflation = train.first.size / max(train.first.size - 1.5, 0.5)
            octaves = Octaves(
                templates[shape], np.sqrt(inflation) * np.array(replicas) / mass, 1 / mass
            )
            if octaves.p_value(self.frame.around(1.5)) < (1 if out.any() else _LEVEL):
                out[shape] = octaves.shrunk()
        return out

    def _adapt(
        self,
        piece: Train,
        basis: np.ndarray,
        residual: np.ndarray,
        seen: np.ndarray,
        memory: float | None,
    ) -> np.ndarray:
        """Give the change that each beat's own filter makes to this part of the template."""
        layout, ramp = self.layout, np.linspace(-1, 1, piece.length)
        waves = np.vstack([np.ones(piece.length), ramp, basis])
        # The same filters, tried where no such wave is, show what noise alone makes of them.
        shift = min(self.frame.length // 3, layout.n_times // 2)
        elsewhere = np.roll(residual.reshape(-1, layout.n_times), shift, axis=1).ravel()
        mask = piece.masses(seen, piece.first.size)
        cuts = [piece.cut(x) * mask for x in (residual, elsewhere)]
        grams = mask @ (waves[:, None] * waves).reshape(-1, piece.length).T
        grams = grams.reshape(-1, len(waves), len(waves))
        (own, own_noise), (trial, trial_noise) = (
            _project(grams, cut @ waves.T, np.einsum("bt,bt->b", cut, cut)) for cut in cuts
        )
        grams = _project_out(grams)
        coefficients = np.zeros(own.shape)
        for j in range(len(basis)):
            shown = grams[:, j, j] > 0.02
            if np.count_nonzero(shown) < _FEWEST_TO_ADAPT:
                continue
            energy = grams[shown, j, j]
            colour = np.mean(np.minimum(trial[shown, j] ** 2 / energy / trial_noise[shown], 1e9))
            values = (own[:, j] - np.einsum("bi,bi->b", grams[:, j], coefficients))[shown] / energy
            variances = max(colour, 0.1) * own_noise[shown] / energy
            unit = np.sqrt(np.mean(values**2 + variances))
            coefficients[shown, j] = unit * shrink_series(
                values / unit, variances / unit**2 + 1e-12, memory if layout.continuous else np.inf
            )
        return np.asarray(coefficients @ basis)

    def _levelled(self, estimate: np.ndarray, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Keep the offset of long spans. Short ones lose the mean that their beats gave them."""
        spans, share = self.layout.spans, 1.0
        totals = (
            np.add.reduceat(np.append(y, 0.0), spans.ravel())[::2] for y in (estimate, x, seen)
        )
        levels, means, counts = totals
        levels /= np.diff(spans)[:, 0]
        if not self.drift.sloped:  # unless each was centred on its own
            means, levels_ = means / np.maximum(counts, 1), levels - levels.mean()
            share = 1 - np.clip(means @ levels_ / (levels_ @ levels_ + 1e-300), 0, 1)
        for (start, stop), level in zip(spans[levels != 0], levels[levels != 0], strict=True):
            estimate[start:stop] -= share * level
        return estimate


def _is_present(
    residual: np.ndarray, estimate: np.ndarray, weights: np.ndarray, drift: Drift
) -> bool:
    """Tell whether the channel holds at least a fifth of what the templates predict."""
    weighted = drift.remove(estimate.copy(), weights) * weights
    return bool(weighted @ residual > -0.8 * (weighted @ estimate))


def _bases(template: np.ndarray, frame: Frame, n_taps: int) -> list[tuple[slice, np.ndarray]]:
    """Give what short filters can make of the QRS, the T and the P wave, as orthonormal waves."""
    lags = np.arange(-frame.before, frame.after + 1)
    qrs = np.sin(np.pi / 2 * np.clip(2.5 - np.abs(lags) / frame.width, 0, 1)) ** 2
    slow = max(1, frame.length // 80), min(n_taps, _OUTER_TAPS)
    parts = (
        (qrs, max(1, frame.width // 8), n_taps),
        ((1 - qrs) * (lags > 0), *slow),
        ((1 - qrs) * (lags < 0), *slow),
    )
    bases = []
    for window, spacing, count in parts:
        if (inside := np.flatnonzero(window > 1e-6)).size < 8:
            continue
        part, padded = slice(inside[0], inside[-1] + 1), np.pad(template, count * spacing, "edge")
        # Differences of rising order span the same filters as the taps, and vary independently.
        waves = []
        for order in range(min(count, inside.size // 4)):
            waves.append(padded[count * spacing - order * spacing // 2 :][part] * window[part])
            padded = padded[spacing:] - padded[:-spacing]
        basis, sizes = np.linalg.qr(np.transpose(waves))
        kept = np.abs(np.diag(sizes)) > 1e-6 * np.linalg.norm(template)
        if kept.any():
            bases.append((part, basis.T[kept]))
    return bases


def _project_out(grams: np.ndarray) -> np.ndarray:
    """Give the Gram matrices of the later waves, once the level and the slope are fitted."""
    for _ in range(2):
        grams = grams[:, 1:, 1:] - grams[:, 1:, :1] * grams[:, :1, 1:] / (grams[:, :1, :1] + 1e-9)
    return grams


@kernel
def _project(
    grams: np.ndarray, products: np.ndarray, energies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each beat's products past its level and slope, and the power that no wave explains."""
    kept, noise = np.empty((len(grams), grams.shape[1] - 2)), np.empty(len(grams))
    for beat in range(len(grams)):
        gram, product, left = grams[beat].copy(), products[beat].copy(), energies[beat]
        n_free = max(gram[0, 0] - len(gram), 1.0)
        for j in range(len(gram)):
            if j == 2:
                kept[beat] = product[2:]
            pivot = gram[j, j] + 1e-9
            left -= product[j] ** 2 / pivot
            for i in range(j + 1, len(gram)):
                product[i] -= gram[j, i] * product[j] / pivot
                for k in range(j + 1, len(gram)):
                    gram[i, k] -= gram[j, i] * gram[j, k] / pivot
        noise[beat] = max(left, 1e-9 * energies[beat], 1e-100) / n_free
    return kept, noise


def _by_noise(residual: np.ndarray, weights: np.ndarray, n_times: int, block: int) -> np.ndarray:
    """Divide the weights by the local power, so that bursts and stray beats teach little."""
    starts = np.arange(0, n_times, block)
    sums = np.add.reduceat(
        np.reshape([weights * residual**2, weights], (2, -1, n_times)), starts, 2
    )
    sums = np.pad(sums, ((0, 0), (0, 0), (1, 1)))
    energy, mass = sums[..., :-2] + sums[..., 1:-1] + sums[..., 2:]
    power = energy / (mass + 1e-300)
    if not power.any():
        return weights
    scales = 1 / (power / np.median(power[power > 0]) + 0.5)
    return np.asarray(weights * scales.repeat(np.diff(starts, append=n_times), axis=1).ravel())
