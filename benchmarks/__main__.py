"""Measure skbimod against the script a competent user writes from the same libraries.

``python benchmarks`` runs everything, and ``python benchmarks NAME...`` only those cases. Each
runs in a fresh process. Those that need the real test recordings are skipped without them.
Keep the machine idle meanwhile.
"""

from _run import main

main()
