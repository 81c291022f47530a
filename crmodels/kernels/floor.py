"""Refuse a PyTensor that gives wrong results. Installers do not always hold to our bound."""

import re

from crmodels.errors import CRError

OLDEST_PYTENSOR = (2, 38, 3)


def check_pytensor(version: str) -> None:
    """Earlier releases can give two functions one symbol, and then run either for both."""
    release = re.match(r"(\d+)\.(\d+)(?:\.(\d+))?", version)
    if release and tuple(int(x or 0) for x in release.groups()) < OLDEST_PYTENSOR:
        oldest = ".".join(map(str, OLDEST_PYTENSOR))
        raise CRError(
            f"PyTensor {version} can give one model the compiled code of another, and so its "
            f"posterior. Install {oldest} or later: pip install 'pytensor>={oldest}' pymc"
        )
