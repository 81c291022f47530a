"""What the members and occasions of a study are called."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from crmodels.captures.study import Study
from crmodels.errors import CRError

_OF_LISTS = {
    "an animal": "a person",
    "an occasion": "a list",
    "animals'": "people's",
    "animals": "people",
    "animal": "person",
    "occasions": "lists",
    "occasion": "list",
    "was recaptured": "is on two lists",
}
# Quoted text is the user's, or names an argument.
_WORD = re.compile(
    rf"`[^`]*`|(?<!\w)'[^']*'|\"[^\"]*\"|(?<![\w.])({'|'.join(_OF_LISTS)})(?![\w=])", re.IGNORECASE
)


def reworded(text: str, data: Study) -> str:
    """Our own text, which speaks of animals and occasions, in the words of this study."""

    def replacement(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        word = _OF_LISTS[match[1].lower()]
        return word.capitalize() if match[1][0].isupper() else word

    return text if data.lists is None else _WORD.sub(replacement, text)


@contextmanager
def in_own_words(data: Study) -> Iterator[None]:
    """Reword the errors that are raised within."""
    try:
        yield
    except CRError as error:
        error.args = (reworded(str(error), data),)
        raise
