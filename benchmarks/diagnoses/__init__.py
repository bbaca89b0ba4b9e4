"""The parts of the benchmarks of health.

watched   a simulated scan, through the pipeline, under the health monitor
tapes     scans kept as the segments that the judge saw, to be spliced and judged again
expected  what each staged fault should raise, and the truth of its figure
"""
