"""Measure skbimod against the script a competent user writes from the same libraries.

``python benchmarks`` runs everything, and ``python benchmarks NAME...`` only those cases. Each
runs in a fresh process, on simulated data. Keep the machine idle meanwhile.
"""

from _run import main

main()
