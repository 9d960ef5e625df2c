"""The RSSI floor, which keeps out tags that are in reach but not in the place of interest."""

from __future__ import annotations

import dataclasses

from reader.phy.distinct import Distinct
from reader.records import Batch, Read, Record, Summary


class RssiFloor:
    def __init__(self, floor_dbfs: float) -> None:
        self._floor_dbfs = floor_dbfs
        self._weak_reads = 0
        self._tags = Distinct()

    def apply(self, batch: Batch) -> Batch:
        """The batch as if the weaker reads had not been made, but for their number in the summary."""
        records: list[Record] = []
        for record in batch.records:
            if isinstance(record, Summary):
                fields = record.fields | {"weak_reads": self._weak_reads}
                reads = record.reads - self._weak_reads
                record = dataclasses.replace(record, reads=reads, unique=len(self._tags), fields=fields)
            elif isinstance(record, Read):
                if record.rssi_dbfs < self._floor_dbfs:
                    self._weak_reads += 1
                    continue
                self._tags.add(f"{record.epc}/{record.tid}")
            records.append(record)
        return batch._replace(records=records)
