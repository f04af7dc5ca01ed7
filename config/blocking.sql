-- Simulated calls for blocking.yaml, in SQLite:  sqlite3 blocking.db < blocking.sql
-- They run from two hours ago to two hours ahead, so that a daemon keeps finding new ones.

CREATE TABLE calls (
    attempted_at INTEGER NOT NULL, -- Unix seconds
    trunk        TEXT NOT NULL,
    outcome      TEXT NOT NULL
);
CREATE INDEX calls_by_time ON calls (attempted_at);

WITH RECURSIVE
    seconds (second) AS (SELECT 0 UNION ALL SELECT second + 1 FROM seconds WHERE second < 4 * 3600),
    trunks (trunk, seconds_apart, blocks_one_in) AS (
        VALUES ('city', 1, 2000),   -- healthy: compliant
               ('airport', 2, 20),  -- congested: breached
               ('village', 60, 200) -- too few calls to tell: undecided
    )
INSERT INTO calls
SELECT strftime('%s', 'now') - 2 * 3600 + second,
       trunk,
       CASE WHEN second / seconds_apart % blocks_one_in = 7 THEN 'blocked' ELSE 'connected' END
FROM seconds JOIN trunks ON second % seconds_apart = 0;
