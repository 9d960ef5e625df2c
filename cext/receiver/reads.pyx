"""Makes a read's record from its event. In Python that would be a tenth of a decode's work."""
from types import MemberDescriptorType

cimport cython
from cpython.object cimport Py_TYPE
from libc.math cimport rint

from reader._ext.receiver.events cimport ReadEvent

cdef int FASTID_DIGITS = 28  # a CRC and a TID

MEMBERS = ("t", "time", "epc", "pc", "rssi_dbfs", "phase_rad", "snr_db", "blf_hz", "encoding", "frequency_hz",
           "emitter", "station", "tid", "xpc", "user", "mode")


@cython.final
cdef class ReadMaker:
    """`kind` is reader.records.Read. The others are as reader.phy.frames imports them."""

    cdef type kind
    cdef tuple slots
    cdef dict encoding_names
    cdef object split_fastid, channel_hz

    def __cinit__(self, type kind not None, dict encoding_names not None, split_fastid, channel_hz):
        self.kind, self.encoding_names = kind, encoding_names
        self.split_fastid, self.channel_hz = split_fastid, channel_hz
        self.slots = tuple([getattr(kind, name) for name in MEMBERS])
        if kind.__slots__ != MEMBERS or not all([type(slot) is MemberDescriptorType for slot in self.slots]):
            raise TypeError("the record must have just these members, each in a slot")

    def reads(self, events, origin):
        """A record for each ReadEvent among these. `origin` is a reader.phy.frames.Origin."""
        return self._reads(events, origin)

    cdef list _reads(self, events, origin):
        cdef ReadEvent event
        cdef double offset_khz = 0.5  # no whole number, so that the first read looks its channel up
        tuning_hz, emitter, station = origin.frequency_hz, origin.emitter, origin.station
        time_at, channel_hz, reads = None if origin.start_time is None else origin.time_at, None, []
        for each in events:
            if type(each) is not ReadEvent:
                continue
            event = <ReadEvent>each
            if tuning_hz and event.offset_hz and rint(event.offset_hz / 1e3) != offset_khz:
                offset_khz = rint(event.offset_hz / 1e3)
                channel_hz = self.channel_hz(tuning_hz, int(offset_khz))
            pc, epc, tid, xpc = self._identity(event)
            reads.append(self._record((
                event.t, None if time_at is None else time_at(event.t), epc, pc, event.rssi_dbfs, event.phase_rad,
                event.snr_db, event.blf_hz, self.encoding_names[event.miller],
                channel_hz if tuning_hz and event.offset_hz else tuning_hz, emitter, station, tid, xpc, event.user,
                event.mode)))
        return reads

    cdef tuple _identity(self, ReadEvent event):
        """The PC, the EPC, the TID and the XPC."""
        cdef str pc = event.words[:4], epc = event.words[4:], xpc = None
        # The XI bit, which a walk's stored PC may have alone.
        if epc and pc[1] in "2367ABEF" and event.mode is None:
            digits = 8 if epc[0] in "89ABCDEF" else 4  # XPC's own top bit adds a second word
            xpc, epc = epc[:digits], epc[digits:]
        fast = self.split_fastid(pc, epc) if len(epc) >= FASTID_DIGITS else None
        return (*fast, xpc) if fast else (pc, epc, event.tid, xpc)

    cdef object _record(self, tuple values):
        cdef Py_ssize_t k
        record = self.kind.__new__(self.kind)
        for k in range(len(self.slots)):
            Py_TYPE(self.slots[k]).tp_descr_set(self.slots[k], record, values[k])
        return record
