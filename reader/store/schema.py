"""The log's format, which docs/reference/log-format.md explains.

A new log is made in format 1 and migrated like any other, so there is only one way to reach each format.
"""

APPLICATION_ID = int.from_bytes(b"G2RL")

FIRST_TABLES = """
CREATE TABLE log (
    uid TEXT NOT NULL,
    merged INTEGER NOT NULL,
    clock_s REAL NOT NULL,
    wall_s REAL NOT NULL,
    published_run INTEGER NOT NULL DEFAULT 0,
    published_seq INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    uid TEXT NOT NULL UNIQUE,
    station TEXT NOT NULL,
    publisher TEXT,
    last_seq INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE reads (
    run INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    t REAL NOT NULL,
    time TEXT,
    epc TEXT NOT NULL,
    pc TEXT NOT NULL,
    rssi_dbfs REAL,
    phase_rad REAL,
    snr_db REAL,
    blf_hz REAL,
    encoding TEXT NOT NULL,
    frequency_hz REAL,
    emitter INTEGER NOT NULL,
    tid TEXT,
    xpc TEXT,
    count INTEGER,
    peak_rssi_dbfs REAL,
    PRIMARY KEY (run, seq)
) WITHOUT ROWID;
CREATE TABLE events (
    run INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    type TEXT NOT NULL,
    t REAL NOT NULL,
    time TEXT,
    epc TEXT NOT NULL,
    tid TEXT,
    last_seen TEXT,
    PRIMARY KEY (run, seq)
) WITHOUT ROWID;
CREATE TABLE tags (
    station TEXT NOT NULL,
    epc TEXT NOT NULL,
    tid TEXT NOT NULL,
    count INTEGER NOT NULL DEFAULT 0,
    peak_rssi_dbfs REAL,
    emitters INTEGER NOT NULL DEFAULT 0,
    first_run INTEGER NOT NULL DEFAULT 0,
    first_t REAL NOT NULL DEFAULT 0,
    first_seen TEXT,
    last_run INTEGER NOT NULL DEFAULT 0,
    last_t REAL NOT NULL DEFAULT 0,
    last_seen TEXT,
    left_run INTEGER NOT NULL DEFAULT 0,
    left_t REAL NOT NULL DEFAULT 0,
    left_clock_s REAL,
    PRIMARY KEY (station, epc, tid)
) WITHOUT ROWID;
CREATE INDEX tags_by_departure ON tags (left_clock_s, left_t) WHERE left_clock_s IS NOT NULL;
CREATE TABLE spans (
    id INTEGER PRIMARY KEY,
    run INTEGER NOT NULL,
    first_seq INTEGER NOT NULL,
    last_seq INTEGER NOT NULL,
    clock_s REAL NOT NULL,
    earliest TEXT,
    latest TEXT
);
CREATE UNIQUE INDEX spans_in_order ON spans (run, first_seq);
CREATE TABLE stations (
    name TEXT PRIMARY KEY,
    online INTEGER NOT NULL DEFAULT 0,
    run INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;
CREATE TABLE gaps (
    run INTEGER NOT NULL,
    first_seq INTEGER NOT NULL,
    last_seq INTEGER NOT NULL,
    PRIMARY KEY (run, first_seq)
) WITHOUT ROWID;
"""

# For each later format, the columns that it adds. Adding one rewrites no row, so it is instant on a log of any size.
ADDED_COLUMNS = {
    2: (
        ("reads", "user", "TEXT"),
        ("reads", "mode", "TEXT"),
        ("events", "emitter", "INTEGER"),
        ("events", "pc", "TEXT"),
        ("tags", "pc", "TEXT"),
        ("runs", "live", "INTEGER"),
    ),
}
VERSION = max(ADDED_COLUMNS)


def columns_added_since(version: int) -> list[tuple[str, str, str]]:
    """The table, name and type of each."""
    return [column for added_in, columns in ADDED_COLUMNS.items() if added_in > version for column in columns]


# Of a row of `tags`: its latest departure came after its latest read.
IS_GONE = "(left_run, left_t) > (last_run, last_t)"
