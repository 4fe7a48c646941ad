"""Whether a cleaning helps, on the user's own recording."""

from typing import Any

import numpy as np
from joblib import Parallel, delayed
from mne.utils import logger

from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose, log_level, progress_bar, silenced
from .._base.validate import Window, check_level, check_random_state
from ..dsp.detection.statistics import MIN_SWEEPS
from ..measure._resampling import check_resamples, steps_of
from ..measure.detect import detect_response
from ._probe import make_probe
from ._setup import Setup, jackknife_subsets
from .result import Audit, conclude

_MOST_SURROGATES = 10**7  # which take days, and gigabytes to plan
_FEWEST_SWEEPS = 12


def audit(
    estimator: Any,
    inst: Any,
    *,
    response: Any = None,
    leak: Any = "auto",
    ref: Picks = None,
    window: Window | None = None,
    events: Any = None,
    picks: Picks = None,
    n_resamples: int = 100,
    alpha: float = 0.05,
    random_state: Any = 0,
    sfreq: float | None = None,
    tmin: float = 0.0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Audit:
    """Measure what a cleaning does to a response and to noise, on your own recording.

    A known response is added to the sweeps, and the cleaner is run with it and without it. The
    difference between the two outputs is what became of the response, with all noise and any
    stimulus artifact still in place. Then the cleaner is run on surrogates that hold the noise
    alone: Raw with randomly shifted events, or Epochs less their average, with random signs.

    Parameters
    ----------
    estimator : estimator | callable
        A cleaner, a pipeline, any object with ``fit`` and ``transform`` or ``apply``, or a
        function. Another package's fitted estimator, such as an ICA, is judged as it stands, also
        within a pipeline. Ours, and unfitted ones, are copied and fitted afresh in each of about
        ``n_resamples + 20`` runs. The cleaner gets MNE objects or, if it refuses those, their
        arrays. It may drop or average sweeps, but must keep the sample rate and the window's times.
    inst : Epochs | Raw | array
        The uncleaned data, with at least 12 sweeps.
    response : Evoked | array | None
        What to add, in the data's unit: one waveform, or one for each picked channel, at the
        epochs' times or the window's. None takes the data's own smoothed average, or a pulse
        where that shows no response.
    leak : float | array | dict | "auto"
        The share of the response that is also added to each reference. The channels in a dict count
        as references; others get none. ``"auto"`` measures it in the references'
        averages if the data show such a response, and is otherwise 0.
    ref : str | int | list | None
        The references, for a cleaner that does not name them. By default they are the channels that
        it leaves as they are.
    window : tuple of float | None
        The response's times in seconds; by default all from time zero on. With ``response=None``,
        leave out a stimulus artifact that another package's cleaner is to remove.
    events : array | None
        For Raw, the stimuli. Their windows may overlap.
    picks : str | list | slice | None
        The channels to audit; by default the good data and EMG channels, without the references.
    n_resamples : int
        The number of surrogates, ten million at most.
    alpha : float
        The significance level of the test whose false alarms are counted.
    random_state : int | Generator | RandomState | None
        Seeds the surrogates. The default makes the audit repeatable.
    sfreq, tmin
        The sample rate and the first time of an array.
    n_jobs : int | None
        The fits that run at once, through joblib. The result does not depend on it.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    audit : Audit
        With ``gain`` and four more figures, their ``intervals``, and the ``problems`` they show.

    Notes
    -----
    The first three intervals come from fitting again without each tenth of the sweeps (on Raw, from
    averaging without it), and from estimating the data's own response without it. Surrogates hold
    no stimulus artifact, so neither the sweeps saved nor the false alarms count it or what is left
    of it.

    A leak is a share of the audited channels' mean response, or of the largest one where that mean
    cancels, as with an average reference. Channels of one type are pooled as they are, so the
    largest count most. A fitted ``Xdawn`` treats each sweep with the filter of its own condition.

    "No problem was found" is printed only if every interval lies within its limits, and that of
    the false alarms under four times ``alpha``.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(60, snr=1.0, random_state=0).epochs
    >>> found = ma.audit(ma.ANC("ref", verbose=False), epochs, leak=0.5, n_resamples=10)
    >>> found.distortion > 0.1
    True
    """
    with log_level(verbose):
        check_level("alpha", alpha)
        seeds = check_random_state(random_state).integers(
            2**32, size=check_resamples(n_resamples, 5, _MOST_SURROGATES)
        )
        if sfreq is None:  # an array's, which the cleaner may know
            sfreq, tmin = getattr(estimator, "sfreq", None), getattr(estimator, "tmin", tmin)
        setup = Setup.place(estimator, Recording.of(inst, sfreq, tmin), window, events)
        if len(setup.samples) < _FEWEST_SWEEPS or setup.times.size < 8:
            raise ValueError(
                f"audit needs {_FEWEST_SWEEPS} sweeps of 8 samples, got {len(setup.samples)} of "
                f"{setup.times.size}. Record more, or widen the window."
            )
        setup, cleaned, fitted = setup.first_run()
        probe = make_probe(setup, cleaned, steps_of(fitted), response, leak, ref, picks)
        tasks, names = _probing_tasks(setup, probe.added, probe.names), probe.names
        n_probes = len(tasks)
        tasks += [delayed(_try_surrogate)(setup, names, int(seed)) for seed in seeds]
        with progress_bar(len(tasks), "Auditing") as progress:
            outputs = []
            for batch in np.array_split(np.arange(len(tasks)), 4):  # not every backend can stream
                outputs += Parallel(n_jobs)(tasks[i] for i in batch)
                progress(batch.size)
        differences, surrogates = np.concatenate(outputs[:n_probes]), np.array(outputs[n_probes:])
        result = conclude(probe, setup.times, differences, surrogates, alpha)
        logger.info(repr(result))
    return result


def _probing_tasks(setup: Setup, added: np.ndarray, names: list[Any]) -> list[Any]:
    """Plan the jackknife: the difference for all sweeps, and then without each group of them."""
    subsets = jackknife_subsets(len(setup.samples))
    if len(added) != len(subsets):
        added = np.broadcast_to(added[0], (len(subsets), *added.shape[1:]))
    if setup.recording.continuous:
        return [delayed(_differences)(setup, added, names, subsets)]
    pairs = zip(added, subsets, strict=True)
    return [delayed(_differences)(setup, [wave], names, [kept]) for wave, kept in pairs]


def _differences(
    setup: Setup, added: Any, names: list[Any], subsets: list[np.ndarray]
) -> np.ndarray:
    """Give for each subset what its response adds to the input's average, and to the output's."""
    fitted = setup.keeping(subsets[0])
    without, differences = (fitted.recording, fitted.quiet_run()), []
    for index, part in enumerate([fitted, *map(setup.keeping, subsets[1:])]):
        if not index or not np.array_equal(added[index], added[index - 1]):
            probed = fitted.with_added(added[index])
            with_it = probed.recording, probed.quiet_run()
        pairs = zip(with_it, without, strict=True)
        differences.append(
            [part.cut(a, names).mean(0) - part.cut(b, names).mean(0) for a, b in pairs]
        )
    return np.array(differences)


def _try_surrogate(setup: Setup, names: list[Any], seed: int) -> np.ndarray:
    """Give each channel's noise in the plain and the cleaned average, and then the p-value."""
    surrogate = setup.surrogate(np.random.default_rng(seed))
    plain, cleaned = (surrogate.cut(r, names) for r in (surrogate.recording, surrogate.quiet_run()))
    p_value = np.nan
    if len(cleaned) >= MIN_SWEEPS:
        options: dict[str, Any] = {"n_resamples": 199, "random_state": seed + 1, "verbose": "error"}
        with silenced():  # about sweeps that are not the user's
            p_value = detect_response(cleaned, sfreq=1.0, **options).p_value
    return np.array([*plain.mean(0).var(axis=1), *cleaned.mean(0).var(axis=1), p_value])
