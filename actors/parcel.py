"""The names by which pickled learners of version 0.1.0 know what is now in `pickled_class`."""

from actors.pickled_class import PickledClass as Parcel
from actors.pickled_class import decorated, read_only

__all__ = ["Parcel", "decorated", "read_only"]
