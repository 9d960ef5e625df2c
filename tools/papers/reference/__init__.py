"""Each paper's receivers in plain floating point, under the names of the detectors that must match them.

They share one thing with the compiled detectors: `single` tells both where a reply starts, and its clock.
"""

from collections.abc import Callable
from functools import partial

from tools.papers.reference import aligned, bigroup, delay, miller, separate
from tools.papers.reference.reply import Reply, Tag

REFERENCES: dict[str, Callable[[Reply], list[Tag]]] = {
    **{f"delay-{method}": partial(delay.receive, method=method) for method in ("1t", "2t", "joint-2t", "viterbi")},
    "aligned-half-bit": partial(aligned.receive, method=1),
    "aligned-memory": partial(aligned.receive, method=3),
    "iq-zf": partial(separate.receive, weigh=separate.in_plane, cancel=False),
    "iq-cancel": partial(separate.receive, weigh=separate.in_plane, cancel=True),
    "dual-zf": partial(separate.receive, weigh=separate.zero_forcing, cancel=False),
    "dual-mmse": partial(separate.receive, weigh=separate.mmse, cancel=False),
    "dual-cancel": partial(separate.receive, weigh=separate.mmse, cancel=True),
    "dual-combine": partial(separate.receive, weigh=separate.in_plane, cancel=False),
    "miller-coherent": partial(miller.receive, coherent=True),
    "miller-noncoherent": partial(miller.receive, coherent=False),
    "bigroup": bigroup.receive,
}
