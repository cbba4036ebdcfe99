"""Records for subkernels, which Python runs as they are."""

import numpy as np


class Record:
    """numpy's own would hide the fields `size` and `base`."""

    def __init__(self, dtype, **fields):
        vars(self)["_fields"] = np.zeros(1, dtype)[0]
        for name, value in fields.items():
            setattr(self, name, value)

    def __getattr__(self, name):
        return self._fields[name]

    def __setattr__(self, name, value):
        self._fields[name] = value
