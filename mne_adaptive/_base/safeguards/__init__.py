"""What is done to every cleaner's output before the user sees it.

``harm`` puts back the channels that came out noisier, from the samples that ``originals`` kept.
Then ``projections`` makes an average reference or a projection hold again.
"""
