"""One mechanism for every replaceable part: how it is named, made, saved, hashed and shipped.

A settings class declares the key with `Named`, and the code that reads it makes a `Part`.
"""

from netsim.parts.digest import digest
from netsim.parts.fingerprints import changed_input, describe_input, fingerprints
from netsim.parts.naming import Named, Options, Reference, refer, references
from netsim.parts.part import Part, PartError, blame
from netsim.parts.plugins import is_object, is_reference, label
from netsim.parts.shipping import can_travel, load_object

__all__ = [
    "Named",
    "Options",
    "Part",
    "PartError",
    "Reference",
    "blame",
    "can_travel",
    "changed_input",
    "describe_input",
    "digest",
    "fingerprints",
    "is_object",
    "is_reference",
    "label",
    "load_object",
    "refer",
    "references",
]
