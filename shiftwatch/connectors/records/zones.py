"""Times in UTC, given back the offsets that they were written with. Cycles follow that clock."""

from datetime import UTC, datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

# From this many rows, importing pandas costs less than making an object of each time.
MANY = 20_000


def aware(moment: datetime) -> datetime:
    """A time without a zone is in UTC."""
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def with_offsets(times: Any, offsets: NDArray[np.int64] | None) -> Any:
    """Times whose offset is 0 stay naive, so each reaches a monitor in one form, whatever its batch."""
    if offsets is None or not offsets.any():
        return times
    zones = {own: timezone(timedelta(seconds=own)) for own in np.unique(offsets).tolist()}
    if len(zones) == 1 and len(times) >= MANY:
        import pandas as pd

        return pd.DatetimeIndex(times, tz=UTC).tz_convert(zones[int(offsets[0])])
    local = (times + offsets.astype("m8[s]")).tolist()
    pairs = zip(local, offsets.tolist(), strict=True)
    return np.array(
        [
            time.replace(tzinfo=zones[own]) if own and isinstance(time, datetime) else time
            for time, own in pairs
        ],
        object,
    )
