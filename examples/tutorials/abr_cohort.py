"""
From ABR files to a table and a report
======================================

Measure both ears of two mice at five frequencies, overrule one threshold, and write the table, the
audiogram and a report with every series. The first run downloads the recording.
"""

import mne

import mne_adaptive as ma

mne.set_log_level("warning")

files = ma.datasets.abr_arf()  # or a folder of your own files
cohort = ma.measure_abr(files, norms="mouse")
print(cohort)

table = cohort.to_data_frame()
print(table.groupby(["subject", "ear", "freq"])["threshold"].first().unstack())
flagged = table[table["flag"] != ""]
print(flagged[["subject", "ear", "freq", "level", "flag"]].to_string(index=False))

# %%
# To overrule a threshold or a latency, edit the table and pass it back. It may as well be the CSV
# file, edited in a spreadsheet.

rows = table.query("subject == 1 and ear == 'left' and freq == 8000").index
table.loc[rows, "threshold"] = 55
cohort = ma.measure_abr(files, norms="mouse", corrections=table)
print(cohort)

cohort.to_csv("abr_table.csv", overwrite=True)
cohort.plot(show=False).savefig("abr_audiogram.png", dpi=120)
report = ma.add_to_report(mne.Report(title="ABR"), cohort)
report.save("abr_report.html", open_browser=False, overwrite=True)
print("Saved abr_table.csv, abr_audiogram.png and abr_report.html")
