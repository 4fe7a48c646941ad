"""Finding and removing blinks and horizontal eye movements.

``channels`` reads the data at the low rate of a ``grid``, where all else works.
``search`` finds the blinks and the saccades, as ``shapes`` describes them, and ``learning`` makes a
model of them. ``spatial`` holds that model's filters, which hear little but the eyes.
``removal`` turns their output into what is subtracted, and ``streaming`` does the same for live
data. ``blinks`` lists and averages the single blinks.
"""
