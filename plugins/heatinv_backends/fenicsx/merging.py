"""The sharing among ranks of nodes of which some have been merged."""

import dolfinx
import numpy as np

from heatinv_backends.fenicsx.sharing import Sharing


def merged_sharing(sharing: Sharing, masters: np.ndarray) -> tuple[Sharing, np.ndarray]:
    """Each node is merged into the one whose number it has in `masters`. Also returns each node's new index here.

    A merged node belongs to the rank that owns its master, and is a ghost on any other that holds a part of it.
    """
    ranks = sharing.ranks
    own_numbers = sharing.numbers[sharing.mine]
    is_kept = masters[sharing.mine] == own_numbers
    dropped = np.sort(np.concatenate(ranks.gather(own_numbers[~is_kept])))
    # The numbers close up, so that each rank still owns one run of them.
    numbers = masters - np.searchsorted(dropped, masters)
    ends = np.cumsum(ranks.gather(int(is_kept.sum())))
    count = int(is_kept.sum())
    first = ends[ranks.rank] - count
    is_owned = (numbers >= first) & (numbers < first + count)
    ghosts = np.unique(numbers[~is_owned])
    owners = np.searchsorted(ends, ghosts, "right").astype(np.int32)
    message_tag = 2
    index_map = dolfinx.common.IndexMap(ranks.comm, count, ghosts.astype(np.int64), owners, message_tag)
    return Sharing(index_map, ranks), np.where(is_owned, numbers - first, count + np.searchsorted(ghosts, numbers))
