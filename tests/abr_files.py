"""Small files in each format that read_abr knows, with the values that they hold."""

import struct

import numpy as np
from numpy.testing import assert_allclose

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


def tdt_text(variables=("Freq = 16000 Hz",), duration="0.96 ms"):
    lines = ["ABR Group Header  ==========", "    Group Number: 0", "         Records: 3"]
    lines += ["      Subject ID: Jane Doe", "    Reference #1: ", "            Memo: 10 cm, awake"]
    lines += ["-" * 28]
    for number, (level, row) in enumerate(zip(LEVELS[::-1], MICROVOLTS[::-1], strict=True)):
        lines += ["", f"   Record Number: {number}", f"   Aqu. Duration: {duration}"]
        lines += ["     Onset Delay: 0 ms", f"      No. Points: {N_TIMES}", "    No. Averages: 512"]
        lines += ["      Start Time: Wed Feb 10 15:32", "", "       Variables: "]
        stated = *variables, f"Level = {level} dB", "Phase = 1 ", f"Atten-A = {100 - level} dB"
        lines += [" " * 18 + variable for variable in stated]
        lines += [f"{1e-6 * value:g}".replace("e-0", "e-00") for value in row]
    return [[line] for line in lines]


def arf_group(variables=None, notes=("Jane Doe",), channel=1, cursors=(), scales=(1, 1, 1)):
    """Give a group's notes, variables and records. A variable has a value for all, or for each."""
    variables = {"Freq Hz": 16000, "Level dB": LEVELS} if variables is None else variables
    values = np.array([np.broadcast_to(value, 3) for value in variables.values()]).T
    rows = 1e-6 * MICROVOLTS * np.array(scales)[:, None]
    return notes, variables, [(channel, cursors, *pair) for pair in zip(values, rows, strict=True)]


def arf(*groups, stamp=8):
    def texts(items, sizes):  # BioSig leaves older text after the zero byte
        padded = zip([*items, *[""] * len(sizes)], sizes, strict=False)
        return b"".join(struct.pack(f"{size}s", f"{text}\0old".encode()) for text, size in padded)

    parts = []
    for number, (notes, variables, records) in enumerate(groups := groups or [arf_group()]):
        names, units = zip(*(name.split() for name in variables), strict=True)
        part = struct.pack("<3h", number, 0, len(records)) + texts(notes, [16, 16, 16, 50])
        part += b"\x63" * 2 * stamp + bytes(200) + texts(names, [15] * 10)
        part += texts(units, [5] * 10) + bytes(106)
        for channel, cursors, values, row in records:
            part += struct.pack(f"<hh{stamp}xhhBx", 0, number, 0, 1, channel)
            part += struct.pack(f"<H5f3h{2 * stamp}x", N_TIMES, 0, 0.96, 40, 99, 20, 1, 512, 7)
            part += struct.pack("<10f", *values, *[0] * (10 - len(values)))
            for name, time in [*cursors, ("unset", 0), *[("", -1)] * 10][:10]:
                part += struct.pack("<ff20s8x", time, 0, name.encode())
            part += row.astype("<f4").tobytes()
        parts.append(part)
    offsets = 8811 + np.cumsum([0, *map(len, parts[:-1])])
    head = struct.pack(f"<3h{len(parts)}i", 1, len(parts), 3 * len(parts), *offsets)
    return head.ljust(8811, b"\0") + b"".join(parts)


def plain(time="Time (ms)", column="{} dB (µV)"):
    rows = [[f"{0.04 * i:.2f}", *(f"{x:.4f}" for x in row)] for i, row in enumerate(MICROVOLTS.T)]
    return [[time, *map(column.format, LEVELS)], *rows]


def assert_right(series, levels=LEVELS, n_times=None):
    assert list(series) == list(levels)
    for level, evoked in series.items():
        assert_allclose(evoked.info["sfreq"], 25000, rtol=1e-6)
        assert evoked.times[0] == 0
        assert_allclose(evoked.data[0], 1e-6 * MICROVOLTS[LEVELS.index(level), :n_times])


def as_text(rows, delimiter=",", line_end="\n"):
    def quoted(cell):
        return f'"{cell}"' if delimiter in cell else cell

    return "".join(delimiter.join(map(quoted, row)) + line_end for row in rows)
