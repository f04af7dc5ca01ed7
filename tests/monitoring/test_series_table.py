import numpy as np

from rarewatch.monitoring.series.table import PAGE, SeriesTable
from rarewatch.monitoring.storage.archive import MemoryArchive


def test_forgotten_series_leave_no_labels_behind_and_the_others_keep_theirs():
    archive, keys = MemoryArchive(), [(str(number),) for number in range(3 * PAGE + 5)]
    table = SeriesTable(["link"], archive, {}, 0)
    table.add(keys)
    ids = np.arange(len(keys))
    table.forget((ids >= PAGE - 3) & (ids < 2 * PAGE + 7))

    stored = {page: len(record["values"]) for (_, page), record in archive.records.items()}
    assert stored == {0: PAGE - 3, 2: PAGE - 7, 3: 5}
    reopened = SeriesTable(["link"], archive, table.to_save(), table.next_id)
    assert reopened.keys == keys[: PAGE - 3] + keys[2 * PAGE + 7 :]
