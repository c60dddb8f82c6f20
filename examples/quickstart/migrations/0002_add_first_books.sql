-- Tables affected: book
-- recovery.not-started: No action required.
-- recovery.partial:     DELETE FROM book WHERE id <= 3;
-- recovery.completed:   Same as partial.
-- verify: No empty title | SELECT id FROM book WHERE title = '' LIMIT 1
INSERT INTO book (id, title) VALUES (1, 'Middlemarch'), (2, 'Moby-Dick'), (3, 'Persuasion');
