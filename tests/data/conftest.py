import pytest

from semsyntax.data.prepare import prepare_sample
from semsyntax.data.sample import Roles
from semsyntax.options import Options


@pytest.fixture(scope="session")
def sample_of():
    """Prepare a sample from outcomes and covariates given as words, without a model."""

    def prepare(data, outcomes, covariates="", roles=None, **options):
        asked = Roles(dict.fromkeys(outcomes.split()), dict.fromkeys(covariates.split()), **(roles or {}))
        return prepare_sample(asked, Options(data=data, **options))

    return prepare
