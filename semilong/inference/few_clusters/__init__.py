"""Corrections for few clusters: cr2 (Bell and McCaffrey 2002) and cr3 (Mancl and DeRouen 2001).

`hat` writes the fit as a low-rank hat matrix, so that leverages count the smoother. `stacks`
whitens the clusters and condenses the large ones. `corrections` adjusts their residuals, and
`freedom` gives cr2's degrees of freedom. `limits` decides which clusters are condensed.
"""

from semilong.inference.few_clusters.corrections import cr2, cr3
from semilong.inference.few_clusters.limits import obstacle

__all__ = ["cr2", "cr3", "obstacle"]
