"""Small files in each format that read_abr knows, with the values that they hold."""

import numpy as np

LEVELS, N_TIMES = (30, 50, 70), 24
MICROVOLTS = np.random.default_rng(0).normal(size=(3, N_TIMES)).round(4)


def epl():
    header = [
        [":RUN-3", "LEVEL SWEEP", "TEMP:207.44", "4/6/2007", "8:03 AM"],
        [":SW EAR: R", "SW FREQ: 16.00", "# AVERAGES: 512", "SAMPLE (µsec): 40"],
        [":NOTES-Jane Doe"],
        [":LEVELS:30;50;70;"],
        [":DATA"],
    ]
    return header + [[f"{value:.4f}" for value in row] for row in MICROVOLTS.T]


def ihs(ear="R", identifier="Jane Doe", period="40.00", sweeps=512, scale=1):
    fields = {
        "Identifier:": [identifier] * 3,
        "Ear:": [ear] * 3,
        "Channel:": ["1"] * 3,
        "Intensity:": map(str, LEVELS),
        "Sweeps:": [str(sweeps)] * 3,
        "Smp. Period:": [period] * 3,
        "Stim. Freq.": ["16000"] * 3,
        "Zero Position:": ["2"] * 3,
    }
    rows = [
        [name, *(cell for v in values for cell in [v, *[""] * 5])]
        for name, values in fields.items()
    ]
    parts = "Average", "Buffer1", "Buffer2"
    rows.append(["Data Pnt:", *[f"{part}{unit}:" for part in parts for unit in ("", "(uV)")] * 3])
    for point, row in enumerate(scale * np.pad(MICROVOLTS, [(0, 0), (2, 0)]).T, 1):
        values = [share * value for value in row for share in (1, 1.5, 0.5)]
        rows.append([str(point), *(c for v in values for c in (f"{v * 99:.0f}", f"{v:.4f}"))])
    return rows


def tdt(freqs=(16000,), level="Level(dB)", offset="0.0"):
    names = ["Sub. ID", "", "Chan", "No. Avgs", "O.S. Time", "Freq(Hz)", level, "Samp. Per."]
    rows = [[*names, "No. Samps.", "Data(uv)...", *map(str, range(N_TIMES))]]
    for freq in freqs:
        for at, row in zip(LEVELS[::-1], MICROVOLTS[::-1], strict=True):
            value = at if level == "Level(dB)" else 100 - at
            start = ["Jane Doe", "x", "1", "512", offset, f"{freq}.0", f"{value}.0", "40.00"]
            rows.append([*start, str(N_TIMES), "", *(f"{sample:.4f}" for sample in row)])
    return rows


def plain(time="Time (ms)", column="{} dB (µV)"):
    rows = [[f"{0.04 * i:.2f}", *(f"{x:.4f}" for x in row)] for i, row in enumerate(MICROVOLTS.T)]
    return [[time, *map(column.format, LEVELS)], *rows]


def as_text(rows, delimiter=",", line_end="\n"):
    def quoted(cell):
        return f'"{cell}"' if delimiter in cell else cell

    return "".join(delimiter.join(map(quoted, row)) + line_end for row in rows)
