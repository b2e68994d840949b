"""The format of results.sqlite. A released script is never edited: a change is one more script."""

FILE_NAME = "results.sqlite"

MIGRATIONS = (
    """
    CREATE TABLE marks (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
    CREATE TABLE pending (start_ns INTEGER PRIMARY KEY, mark INTEGER NOT NULL);
    CREATE TABLE setups (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
    CREATE TABLE stacks (
        start_ns INTEGER PRIMARY KEY,
        end_ns INTEGER NOT NULL,
        setup_id INTEGER NOT NULL,
        revision INTEGER NOT NULL,
        state TEXT NOT NULL,
        reason TEXT,
        seconds_used REAL NOT NULL,
        stage INTEGER NOT NULL,
        rolling_ns INTEGER,
        baseline_id INTEGER,
        learnt_share REAL,
        curve_reason TEXT,
        change_reason TEXT,
        profile_reason TEXT,
        dvv_percent REAL,
        similarity REAL,
        failed INTEGER NOT NULL DEFAULT 0,
        inverted INTEGER NOT NULL DEFAULT 0,
        evidence INTEGER NOT NULL DEFAULT 0
    );
    CREATE INDEX unfinished_stacks ON stacks (stage, start_ns) WHERE stage < 2;
    CREATE TABLE products (
        kind TEXT NOT NULL, start_ns INTEGER NOT NULL, body BLOB NOT NULL, PRIMARY KEY (kind, start_ns)
    );
    CREATE TABLE rollups (
        start_ns INTEGER NOT NULL, setup_id INTEGER NOT NULL, body BLOB NOT NULL, PRIMARY KEY (start_ns, setup_id)
    );
    CREATE TABLE baselines (
        id INTEGER PRIMARY KEY,
        setup_id INTEGER NOT NULL,
        since_ns INTEGER NOT NULL,
        first_ns INTEGER,
        last_ns INTEGER,
        stacks INTEGER,
        comment TEXT NOT NULL,
        sensitivity BLOB,
        body BLOB
    );
    CREATE TABLE alerts (
        key TEXT NOT NULL,
        start_ns INTEGER NOT NULL,
        baseline_id INTEGER NOT NULL,
        raised_ns INTEGER NOT NULL,
        cleared_ns INTEGER,
        superseded INTEGER NOT NULL,
        body BLOB NOT NULL,
        PRIMARY KEY (key, start_ns)
    );
    CREATE INDEX alerts_by_stack ON alerts (start_ns);
    CREATE TABLE acknowledgements (key TEXT NOT NULL, time_ns INTEGER NOT NULL, comment TEXT NOT NULL)
    """,
)
