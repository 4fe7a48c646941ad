"""The base of the cleaners that take ``algorithm``, ``n_taps`` and ``memory``."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import algorithms
from ..dsp.canceller import fitting
from ..dsp.canceller.models import Recipe
from ..dsp.common.signals import Signals
from ..dsp.filters.rules import Rule
from .cleaner import Cleaner
from .validate import check_count, check_flag, check_positive, is_auto


class AdaptiveCleaner(Cleaner):
    """Checks the parameters that all adaptive filters share."""

    algorithm: Any
    n_taps: int | str
    memory: float | str
    adapt: bool
    causal: bool

    _has_delay_lines = True

    @contextmanager
    def _fitting(self, sfreq: float, n_refs: int, advice: str) -> Iterator[Recipe]:
        """Give what to fit; ``advice`` names the method's own causes of too few samples."""
        causal, n_taps = check_flag("causal", self.causal), self._check_taps(n_refs)
        memory, make_rule = self._check_memory(sfreq)
        try:
            yield Recipe(n_taps, memory, causal, make_rule, sfreq)
        except fitting.TooFewSamplesError as error:
            fewer = " or fewer n_taps" if (n_taps or 1) > 1 else ""
            causes = ""
            if error.excluded and self.skip_by_annotation:
                causes += "BAD annotations (see skip_by_annotation), "
            if error.unweighted:
                causes += "zeros in any sample_weight, "
            raise ValueError(
                f"Only {error.n_samples} samples can be learnt from, too few for "
                f"{error.n_weights} filter weights. Use more data{fewer}, or look at what leaves "
                f"samples out: {causes}flat or zeroed stretches, {advice}."
            ) from None

    def _slower_tracking(self) -> str:
        """Name the change that makes this call's filters adapt more slowly."""
        own = algorithms._resolve(self.algorithm)._rate_parameter()
        if not own:
            return 'a longer memory, or leave it "auto"'
        return f"a {'larger' if 'forget' in own else 'smaller'} {own}, or leave it None"

    def _explain_harm(self, signals: Signals, row: int) -> str:
        given = [
            f"{name}={value!r}"
            for name, value, default in (
                ("algorithm", self.algorithm, "rls"),
                ("n_taps", self.n_taps, "auto"),
                ("memory", self.memory, "auto"),
            )
            if value != default
        ]
        if not given:
            return super()._explain_harm(signals, row)
        return f"The filter does not match the noise there. Try it without {', '.join(given)}."

    def _stream_rows(self, names: list[Any], canceller: fitting.Canceller) -> np.ndarray:
        """Find fitted channels in a stream's chunks."""
        if not canceller.framing.causal:
            raise ValueError("A stream cannot see the future. Fit with causal=True.")
        return self._fitted_rows(names)

    def _check_taps(self, n_refs: int) -> int | None:
        n_taps = (
            None if is_auto(self.n_taps) else check_count("n_taps", self.n_taps, 1, '"auto" or ')
        )
        if (n_taps or 1) * n_refs > fitting.MAX_WEIGHTS:
            remedy = "fewer references"
            if (n_taps or 1) > 1:
                remedy = "fewer taps, for which the data may be resampled to a lower rate"
            raise ValueError(
                f"n_taps={self.n_taps!r} on {n_refs} references passes the limit of "
                f"{fitting.MAX_WEIGHTS} filter weights. Use {remedy}."
            )
        return n_taps

    def _check_memory(self, sfreq: float) -> tuple[float | None, fitting.MakeRule]:
        """Give the memory in samples, or None to choose it, and what makes the rule from it."""
        algorithm = algorithms._resolve(self.algorithm)
        if self.causal and getattr(algorithm, "robust", False):
            raise ValueError("robust=True needs two passes over the data. Use causal=False.")
        memory = None if algorithm._chooses_memory() else np.inf
        if not is_auto(self.memory):
            if own := algorithm._rate_parameter():
                raise ValueError(f'Give memory or {own}, not both: leave memory="auto".')
            meaning = '"auto" or a positive time in seconds'
            memory = sfreq * check_positive("memory", self.memory, meaning, infinite=True)
        if not check_flag("adapt", self.adapt):
            return np.inf, lambda memory, n_weights: Rule()
        return memory, lambda memory, n_weights: algorithm._checked_rule(memory, n_weights, sfreq)
