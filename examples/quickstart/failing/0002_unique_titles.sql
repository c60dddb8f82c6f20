-- Tables affected: book
-- recovery.not-started: No action required.
-- recovery.partial:     DROP INDEX IF EXISTS book_title;
-- recovery.completed:   Same as partial.

-- Valid SQL that fails on the data: two titles are now "M".
CREATE UNIQUE INDEX book_title ON book (title);
