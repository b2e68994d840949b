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
    # Setups become dated, and alerts a ledger. Format 1 gave each setup a baseline of its own, with no start.
    """
    ALTER TABLE stacks ADD COLUMN settings_sum INTEGER;
    CREATE TABLE stacks_aside AS SELECT * FROM stacks WHERE 0;
    CREATE TABLE products_aside AS SELECT * FROM products WHERE 0;
    CREATE TABLE events (time_ns INTEGER NOT NULL, data_ns INTEGER, kind TEXT NOT NULL, text TEXT NOT NULL);

    CREATE TABLE adoptions (number INTEGER PRIMARY KEY, since_ns INTEGER NOT NULL, setup_id INTEGER NOT NULL);
    INSERT INTO adoptions (since_ns, setup_id)
        SELECT CASE WHEN earlier IS NULL THEN -9223372036854775807 - 1 ELSE start_ns END, setup_id
        FROM (SELECT start_ns, setup_id, lag(setup_id) OVER (ORDER BY start_ns) AS earlier FROM stacks)
        WHERE earlier IS NOT setup_id ORDER BY start_ns;
    INSERT INTO adoptions (since_ns, setup_id) SELECT -9223372036854775807 - 1, id FROM setups
        WHERE NOT EXISTS (SELECT 1 FROM stacks) ORDER BY id DESC LIMIT 1;

    ALTER TABLE baselines ADD COLUMN ready_ns INTEGER;
    ALTER TABLE baselines ADD COLUMN series INTEGER NOT NULL DEFAULT 1;
    ALTER TABLE baselines ADD COLUMN cause TEXT NOT NULL DEFAULT 'started';
    UPDATE baselines SET cause = CASE id WHEN 1 THEN 'first' ELSE 'relearnt' END WHERE since_ns < -9e18;
    UPDATE baselines SET series = (
        SELECT max(id) FROM baselines b WHERE b.id <= baselines.id AND b.cause != 'relearnt');
    DELETE FROM baselines WHERE cause = 'relearnt' AND body IS NULL AND setup_id NOT IN (SELECT setup_id FROM stacks);
    UPDATE baselines SET since_ns = coalesce(
        (SELECT min(start_ns) FROM stacks WHERE stacks.setup_id = baselines.setup_id), first_ns)
        WHERE cause = 'relearnt';
    UPDATE baselines SET ready_ns = max(since_ns, last_ns);
    INSERT INTO baselines SELECT NULL, b.setup_id, s.end_ns, first_ns, last_ns, b.stacks, comment, sensitivity, body,
            s.end_ns, series, 'carried'
        FROM (SELECT * FROM stacks WHERE baseline_id IS NOT NULL ORDER BY start_ns DESC LIMIT 1) s
        JOIN baselines b ON b.id = s.baseline_id
        WHERE body IS NOT NULL AND EXISTS (SELECT 1 FROM baselines WHERE since_ns > b.since_ns)
            AND NOT EXISTS (SELECT 1 FROM baselines WHERE since_ns >= s.end_ns);

    CREATE TABLE ledger (
        key TEXT NOT NULL,
        entry TEXT NOT NULL,
        start_ns INTEGER NOT NULL,
        baseline_id INTEGER NOT NULL,
        reason TEXT,
        body BLOB NOT NULL
    );
    CREATE UNIQUE INDEX raised_and_ended_once ON ledger (key, entry = 'raised');
    INSERT INTO ledger SELECT key, 'raised', min(start_ns), baseline_id, NULL, body FROM alerts GROUP BY key;
    INSERT INTO ledger SELECT key,
            CASE WHEN superseded THEN 'superseded'
                WHEN instr(body, CAST('"replaced_by":"' AS BLOB)) THEN 'replaced' ELSE 'recovered' END,
            start_ns, baseline_id, NULL, body
        FROM (SELECT *, max(start_ns) FROM alerts GROUP BY key) WHERE cleared_ns IS NOT NULL;
    CREATE TABLE estimates (
        key TEXT NOT NULL,
        start_ns INTEGER NOT NULL,
        baseline_id INTEGER NOT NULL,
        body BLOB NOT NULL,
        track BLOB,
        PRIMARY KEY (key, start_ns)
    );
    INSERT INTO estimates SELECT key, start_ns, baseline_id, body, NULL FROM alerts WHERE cleared_ns IS NULL;
    DROP TABLE alerts;

    CREATE TRIGGER ledger_is_not_rewritten BEFORE UPDATE ON ledger
        BEGIN SELECT raise(ABORT, 'the ledger is never rewritten'); END;
    CREATE TRIGGER ledger_is_not_deleted BEFORE DELETE ON ledger
        BEGIN SELECT raise(ABORT, 'the ledger is never rewritten'); END;
    CREATE TRIGGER comments_are_not_rewritten BEFORE UPDATE ON acknowledgements
        BEGIN SELECT raise(ABORT, 'a comment is never rewritten'); END;
    CREATE TRIGGER comments_are_not_deleted BEFORE DELETE ON acknowledgements
        BEGIN SELECT raise(ABORT, 'a comment is never rewritten'); END;
    CREATE TRIGGER baselines_are_not_rewritten
        BEFORE UPDATE OF setup_id, first_ns, last_ns, stacks, comment, sensitivity, body ON baselines
        WHEN old.last_ns IS NOT NULL BEGIN SELECT raise(ABORT, 'a finished baseline is never rewritten'); END;
    CREATE TRIGGER baselines_are_not_deleted BEFORE DELETE ON baselines
        BEGIN SELECT raise(ABORT, 'a finished baseline is never rewritten'); END
    """,
    # The images under the road have daily sums of their own, one for each baseline.
    """
    CREATE TABLE image_rollups (
        start_ns INTEGER NOT NULL, baseline_ns INTEGER NOT NULL, body BLOB NOT NULL, PRIMARY KEY (start_ns, baseline_ns)
    )
    """,
    # Work that has failed is kept apart from the results. What format 3 stored as a result is due to be done again.
    """
    CREATE TABLE failures (
        task TEXT NOT NULL,
        start_ns INTEGER NOT NULL,
        reason TEXT NOT NULL,
        retryable INTEGER NOT NULL,
        PRIMARY KEY (task, start_ns)
    );
    INSERT INTO failures SELECT 'stack', start_ns, coalesce(reason, ''), 1 FROM stacks WHERE state = 'failed';
    INSERT INTO failures SELECT 'analyse', start_ns, coalesce(curve_reason, ''), 1 FROM stacks WHERE failed;
    INSERT INTO failures SELECT 'invert', start_ns, profile_reason, 1 FROM stacks
        WHERE profile_reason LIKE 'the invert job failed%';
    DELETE FROM failures WHERE start_ns < (SELECT value FROM marks WHERE name = 'final_before_ns');
    UPDATE stacks SET revision = 0 WHERE state = 'failed'
    """,
    # Scans of the road, and what people have said of their findings.
    """
    CREATE TABLE scans (
        id INTEGER PRIMARY KEY,
        setup_id INTEGER NOT NULL,
        baseline_ns INTEGER NOT NULL,
        first_ns INTEGER NOT NULL,
        last_ns INTEGER NOT NULL,
        stacks INTEGER NOT NULL,
        reason TEXT,
        body BLOB
    );
    CREATE TABLE finding_notes (key TEXT NOT NULL, time_ns INTEGER NOT NULL, action TEXT NOT NULL, text TEXT NOT NULL);
    CREATE TRIGGER notes_are_not_rewritten BEFORE UPDATE ON finding_notes
        BEGIN SELECT raise(ABORT, 'a comment is never rewritten'); END;
    CREATE TRIGGER notes_are_not_deleted BEFORE DELETE ON finding_notes
        BEGIN SELECT raise(ABORT, 'a comment is never rewritten'); END
    """,
    # How much of the ground each stack watched, and when a person closed an alert. Neither is known of the past.
    """
    ALTER TABLE stacks ADD COLUMN array_share REAL;
    ALTER TABLE stacks ADD COLUMN road_share REAL;
    ALTER TABLE stacks_aside ADD COLUMN array_share REAL;
    ALTER TABLE stacks_aside ADD COLUMN road_share REAL;
    ALTER TABLE ledger ADD COLUMN closed_ns INTEGER
    """,
    # Roadworks, and the end of the stack in which an alert first reached beyond those that it was raised within.
    """
    CREATE TABLE works (body BLOB NOT NULL);
    CREATE TABLE beyond_works (key TEXT NOT NULL, works_key TEXT NOT NULL, end_ns INTEGER NOT NULL);
    CREATE UNIQUE INDEX beyond_works_once ON beyond_works (key, works_key);
    CREATE TRIGGER works_are_not_rewritten BEFORE UPDATE ON works
        BEGIN SELECT raise(ABORT, 'the ledger is never rewritten'); END;
    CREATE TRIGGER works_are_not_deleted BEFORE DELETE ON works
        BEGIN SELECT raise(ABORT, 'the ledger is never rewritten'); END
    """,
)
