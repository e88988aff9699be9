import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from frontrank.ranker.graph.rows import Numbering

keys = st.integers(-5, 5) | st.integers(-(2**63), 2**63 - 1)


@given(st.lists(st.lists(keys)))
def test_keys_get_the_numbers_that_a_dict_would_give(batches):
    numbering, seen = Numbering(), {}
    for batch in batches:
        expected = [seen.setdefault(key, len(seen)) for key in batch]
        assert numbering.numbers(np.array(batch, np.int64)).tolist() == expected
