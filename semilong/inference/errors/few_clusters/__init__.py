"""Corrections for few clusters: cr2 (Bell and McCaffrey 2002) and cr3 (Mancl and DeRouen 2001).

`hat` writes the fit as a low-rank hat matrix, so that leverages count the smoother. `stacks`
whitens the clusters and condenses the large ones. `corrections` adjusts their residuals, and
`degrees` gives cr2's degrees of freedom. `limits` decides which clusters are condensed.
"""

from semilong.inference.errors.few_clusters.corrections import CR2, CR3

__all__ = ["CR2", "CR3"]
