"""
From ABR files to a table and a report
======================================

Measure the auditory brainstem responses (ABRs) of two mice, in both ears and at five frequencies.
Then overrule one threshold, and write a table and a report.
The first run downloads the recording.
"""

import mne

import mne_adaptive as ma

mne.set_log_level("warning")

# %%
# Measure
# -------
# A series is one ear's averages for one sound, from loud to soft. ``measure_abr`` finds the waves
# in every series, and its threshold: the lowest level, in dB, that still evokes a response.
# ``norms`` says at which latencies to expect the waves.

files = ma.datasets.abr_arf()  # or a folder of your own files
cohort = ma.measure_abr(files, norms="mouse")
print(cohort)

table = cohort.to_data_frame()  # needs the pandas extra
print(table.groupby(["subject", "ear", "freq"])["threshold"].first().unstack())
cohort.plot()

# %%
# Review
# ------
# The table has a row for each series and level. Its flags say where a person should look.

flagged = table[table["flag"] != ""]
print(flagged[["subject", "ear", "freq", "level", "flag"]].to_string(index=False))

# %%
# Each series can be drawn as a stack of its averages, with the waves marked.

cohort.tracks["example.arf, subject 1, 8000 Hz, left ear"].plot()

# %%
# Correct
# -------
# Suppose that you do not trust the waves at 50 dB. To overrule a threshold or a latency, edit the
# table and pass it back. It may as well be the CSV file, edited in a spreadsheet.

rows = table.query("subject == 1 and ear == 'left' and freq == 8000").index
table.loc[rows, "threshold"] = 55
cohort = ma.measure_abr(files, norms="mouse", corrections=table)
print(cohort)

# %%
# Save
# ----
# The table records which values are yours, and the report shows the stack of every series.

cohort.to_csv("abr_table.csv", overwrite=True)
report = ma.add_to_report(mne.Report(title="ABR"), cohort)
report.save("abr_report.html", open_browser=False, overwrite=True)
