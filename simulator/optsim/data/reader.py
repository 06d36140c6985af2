"""The plug-in that describes a vendor's layout."""

from collections.abc import Mapping
from typing import ClassVar

from optsim.foundation.plugin import Plugin
from optsim.instruments.dates import DateOrder


class Reader(Plugin):
    """A layout of quote files, recognised by its header."""

    columns: ClassVar[Mapping[str, str]]
    """The vendor's title for each field. Case, spaces and punctuation do not count.

    A file is in this layout if it has the titles given for `time`, `expiry`, `strike`, `right`,
    and `bid` and `ask` or else `price`. Fields that are left out are sought under their usual
    names. docs/data.md lists the fields.
    """
    above_header: ClassVar[Mapping[str, str]] = {}
    """For a field given once in the title rows, a regular expression whose group is its value."""
    date_order: ClassVar[DateOrder | None] = None
    """How the vendor writes 01/02/2018, for a file in which nothing shows it."""
    strike_scale: ClassVar[float] = 1
    """What the vendor multiplies strikes by. Copies are often put right, so each file is tested."""
