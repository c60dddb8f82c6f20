-- Tables affected: book
-- recovery.not-started: No action required.
-- recovery.partial:     DROP TABLE IF EXISTS book;
-- recovery.completed:   Same as partial.
CREATE TABLE book (
    id    INTEGER PRIMARY KEY,
    title TEXT NOT NULL
);
