import numpy as np
import pytest

import grand_ann


@pytest.fixture
def vectors():
    """500 rows of 8 small integers, which every element type holds exactly."""
    return np.random.default_rng(1).integers(0, 100, (500, 8)).astype(np.float32)


@pytest.fixture
def index(vectors):
    """Row i of `vectors` under the id i."""
    made = grand_ann.Index(8, device="cpu")
    made.insert(np.arange(500), vectors)
    return made
